import { messageOf, sleep, until } from '#async'
import { isDiskFull } from '#log'
import { keepErased } from '../erasure/audit-eraser.js'
import type { Applied } from '../follower/fold.js'
import { DISK_FULL_RETRY_MS, isFatal, type Follower } from '../follower/follower.js'
import { TableFull } from '../sessions/store.js'
import { AUDIT_TABLE, AuditLoader, type AuditLoaderOptions } from './audit-loader.js'
import { AuditQueue } from './audit-queue.js'
import { FLUSH_BYTES, type AuditStore } from './audit-store.js'
import { Backfill } from './backfill.js'
import { keepPruned } from './prune.js'
import { regainable, untilRegainable } from './regain.js'

export interface AuditProjectionOptions extends AuditLoaderOptions {
  /** The follower of the partition's sessions. Its owner must call `applied` and `discarded` from the start. */
  sessions: Follower
  /** Commits from before this time are dropped. */
  cutoff(): number
  /** From when on there should be history. If some of that has been dropped, and the log has it, the store is rebuilt. */
  oldestWanted(): number
  now(): number
}

type State =
  /** Opening the audit store that the last run left. */
  | { name: 'opening' }
  /** That store reaches up to the offset `next`, and is being checked against the log. */
  | { name: 'checking'; next: number }
  /** There is no usable audit store, so a new one is being started. */
  | { name: 'rebuilding' }
  /** The audit store is known to continue the log that the sessions follow. */
  | { name: 'running'; auditStore: AuditStore }
  /** The audit store was closed after a fault, and is about to be reopened. */
  | { name: 'restarting' }
  | { name: 'stopped' }

/** The memory limit of the queues of all partitions together. */
const QUEUE_BYTES = 48 * 1024 * 1024
const DRAIN_ENTRIES = 8
/** While the audit store has more unwritten bytes than this, commits stay in the queue. */
const MAX_UNWRITTEN_BYTES = 8 * FLUSH_BYTES
const SAVE_TIMEOUT_MS = 250
const STOP_TIMEOUT_MS = 5000
const RETRY_MS = 250

/**
 * Keeps one partition's audit store up to date. The sessions' follower passes it each commit through a queue, so no
 * acknowledgement waits for it. Commits from before that follower's start, or that the queue dropped, are backfilled.
 */
export class AuditProjection {
  /** The error that is blocking progress, if any. In the state `stopped`, it is permanent. */
  problem?: Error

  private current: State = { name: 'opening' }
  private readonly queue: AuditQueue
  private readonly loader: AuditLoader
  private readonly backfill: Backfill
  private readonly finished: Promise<void>
  private readonly stopping = new AbortController()
  /** Aborts when the open audit store must be closed. */
  private attempt = new AbortController()
  private scheduledDrain?: NodeJS.Immediate
  private stopDeadline = 0

  constructor(private readonly options: AuditProjectionOptions) {
    this.queue = new AuditQueue(QUEUE_BYTES / options.source.partitions)
    this.loader = new AuditLoader(options, (error) =>
      error instanceof TableFull ? this.fail(error, this.attempt.signal) : this.restart(error.message),
    )
    this.backfill = new Backfill(options, {
      drain: () => this.drain() !== undefined,
      restart: (damage) => this.restart(damage),
    })
    this.finished = this.run()
  }

  get state(): State['name'] {
    return this.current.name
  }

  /** Every commit below this offset is in the audit store or in the queue. */
  get next(): number {
    const { auditStore } = this
    if (!auditStore) return 0
    return Math.max(auditStore.position.next, this.hasGap(auditStore) ? 0 : this.options.sessions.next)
  }

  applied(applied: Applied): void {
    this.queue.add(applied)
    if (this.queue.isOverfull) {
      this.drain()
      this.queue.shed()
    }
    if (this.queue.size < DRAIN_ENTRIES) return
    // Encoding waits until the writers of these commits have been answered.
    this.scheduledDrain ??= setImmediate(() => {
      this.scheduledDrain = undefined
      this.drain()
    })
  }

  /** Called when the sessions' table is discarded. If it did not match the log, the audit store may not either. */
  discarded(): void {
    this.queue.take(0)
    this.restart()
  }

  /**
   * Called before each write of the sessions' table, so that after a restart the audit store is not behind that table.
   * Times out if the audit store is slow: that costs a backfill at worst, whereas waiting would delay logins.
   */
  async save(): Promise<void> {
    const timeoutMs = Math.max(SAVE_TIMEOUT_MS, this.stopDeadline - performance.now())
    const saving = new AbortController()
    const saved = this.saveUpTo(this.options.sessions.next, saving.signal).catch(() => {})
    await Promise.race([saved, sleep(timeoutMs, saving.signal)])
    saving.abort()
  }

  /** Saves with a longer timeout, since a node that is closing can wait, and even one missing record means a backfill. */
  prepareToStop(): Promise<void> {
    this.stopDeadline = performance.now() + STOP_TIMEOUT_MS
    return this.save()
  }

  /** Returns the audit store if it has every record below `offset`. Queries see them after its next flush. */
  covering(offset: number): AuditStore | undefined {
    this.drain()
    if (this.auditStore && this.auditStore.position.next >= offset) return this.auditStore
    this.backfill.hurry(offset)
    return undefined
  }

  /** Resolves only after a backfill's pending read has ended, so close the reader before awaiting the result. */
  stop(): Promise<void> {
    this.stopping.abort()
    this.restart()
    return this.finished
  }

  private get auditStore(): AuditStore | undefined {
    return this.current.name === 'running' ? this.current.auditStore : undefined
  }

  private async run(): Promise<void> {
    while (!this.stopping.signal.aborted && this.state !== 'stopped') {
      const { signal } = (this.attempt = new AbortController())
      try {
        await this.maintain((await this.reopen(signal)) ?? (await this.rebuild(signal)), signal)
      } catch (error) {
        this.fail(error as Error, signal)
      }
      await this.loader.close().catch(() => {})
      if (this.problem)
        await sleep(isDiskFull(this.problem) ? DISK_FULL_RETRY_MS : RETRY_MS, this.stopping.signal)
    }
    this.current = { name: 'stopped' }
  }

  private async reopen(signal: AbortSignal): Promise<AuditStore | undefined> {
    const { sessions } = this.options
    const found = await this.loader.reopen()
    if (!found) return undefined
    const { next } = found.position
    this.current = { name: 'checking', next }
    // Once the sessions' follower is this far, it detects a replaced log itself, and `discarded` is called.
    await this.waitForSessions(() => sessions.isLive || sessions.next >= next, signal)
    if (await this.loader.matchesLog(found)) this.loader.damage ??= await regainable(found, this.options)
    return this.loader.damage ? undefined : found
  }

  private async rebuild(signal: AbortSignal): Promise<AuditStore> {
    const { sessions } = this.options
    this.current = { name: 'rebuilding' }
    await this.loader.erase()
    // Logins need the sessions' table, so let it load first.
    await this.waitForSessions(
      () => sessions.isLive || (sessions.hasTable && sessions.startedAt === 0),
      signal,
    )
    return this.loader.create(signal)
  }

  /** Enters the state `running`, and runs the audit store's background tasks until `signal` aborts. */
  private async maintain(auditStore: AuditStore, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted()
    const { erasures } = this.options.sessions
    auditStore.erasures = erasures
    this.current = { name: 'running', auditStore }
    this.problem = undefined
    const tasks = [
      this.backfill.run(auditStore, signal),
      keepPruned(auditStore, this.options, signal),
      keepErased(auditStore, erasures, signal),
      untilRegainable(auditStore, this.options, signal).then((why) => why && this.restart(why)),
    ]
    await Promise.all(tasks.map((task) => task.catch((error: Error) => this.fail(error, signal))))
    if (!this.loader.damage) await auditStore.flush()
  }

  private async saveUpTo(offset: number, signal: AbortSignal): Promise<void> {
    const mustWait = (state: State): boolean =>
      state.name === 'opening' || (state.name === 'checking' && state.next < offset)
    await until(() => !mustWait(this.current), { signal })
    const auditStore = this.drain()
    if (!auditStore) return
    const wasTooFull = auditStore.position.next < offset
    await auditStore.flush()
    if (wasTooFull) await this.drain()?.flush()
  }

  /** Whether commits may be missing between the end of the audit store and the start of the queue. */
  private hasGap({ position }: AuditStore): boolean {
    const { sessions } = this.options
    return !sessions.hasTable || position.next < Math.max(sessions.startedAt, this.queue.from)
  }

  /** Moves the queue into the audit store and returns the store, unless there is a gap between them. */
  private drain(): AuditStore | undefined {
    const { auditStore } = this
    if (!auditStore || this.hasGap(auditStore)) return undefined
    this.backfill.interrupt()
    if (auditStore.unwrittenBytes > MAX_UNWRITTEN_BYTES) return auditStore
    const { position } = this.options.sessions
    auditStore.extend(this.queue.take(position.next), position)
    // A failed write is reported through the loader's damage callback.
    if (auditStore.unwrittenBytes > FLUSH_BYTES) auditStore.flush().catch(() => {})
    return auditStore
  }

  private restart(damage?: string): void {
    this.loader.damage ??= damage
    if (this.state === 'running') this.current = { name: 'restarting' }
    this.backfill.interrupt()
    this.attempt.abort()
  }

  private fail(error: Error, signal: AbortSignal): void {
    if (signal.aborted) return
    const { logger, partition } = this.options
    const fields = { projection: AUDIT_TABLE, partition, cause: messageOf(error) }
    if (isFatal(error)) {
      this.current = { name: 'stopped' }
      logger.error(fields, 'stopped keeping the audit trail of this partition')
    } else if (!this.problem) logger.warn(fields, 'cannot keep the audit trail, and will keep trying')
    this.problem = error
    this.restart()
  }

  private async waitForSessions(condition: () => boolean, signal: AbortSignal): Promise<void> {
    if (!(await until(condition, { signal }))) signal.throwIfAborted()
  }
}
