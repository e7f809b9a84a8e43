import { messageOf, sleep } from '#async'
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

export interface AuditProjectionOptions extends AuditLoaderOptions {
  /** The follower of the partition's sessions. Its owner calls `applied` and `discarded`, from the first record on. */
  sessions: Follower
  /** Commits from before this time are dropped. */
  cutoff(): number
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
  /** The audit store was given up after a fault, and is about to be reopened. */
  | { name: 'restarting' }
  | { name: 'stopped' }

/** For all partitions together. */
const QUEUE_BYTES = 48 * 1024 * 1024
const DRAIN_ENTRIES = 8
/** With this much waiting for the disk, entries stay in the queue. */
const MAX_UNWRITTEN_BYTES = 8 * FLUSH_BYTES
const SAVE_TIMEOUT_MS = 250
const STOP_TIMEOUT_MS = 5000
const POLL_MS = 10
const RETRY_MS = 250

/**
 * Keeps one partition's audit store at the end of the log. The sessions' follower hands it each commit through a queue,
 * which no acknowledgement waits for. Commits from before that follower's start, or that the queue dropped, are backfilled.
 */
export class AuditProjection {
  /** What is holding it up, if anything. In the state `stopped`, that is for good. */
  problem?: Error

  private current: State = { name: 'opening' }
  private readonly queue: AuditQueue
  private readonly loader: AuditLoader
  private readonly backfill: Backfill
  private readonly finished: Promise<void>
  private readonly stopping = new AbortController()
  /** Aborts when the open audit store has to be given up. */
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

  /** The offset up to which it has every commit, in its audit store or in the queue. */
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

  /** The sessions' table did not match the log, so the audit store may not either. */
  discarded(): void {
    this.queue.take(0)
    this.restart()
  }

  /**
   * Called before each write of the sessions' table, so that after a restart the audit store is not behind that table.
   * It gives up on a slow audit store: that costs a backfill at worst, whereas waiting would hold up logins.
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

  /** The audit store, if it has every record below `offset`. Queries see them after its next flush. */
  covering(offset: number): AuditStore | undefined {
    this.drain()
    if (this.auditStore && this.auditStore.position.next >= offset) return this.auditStore
    this.backfill.hurry(offset)
    return undefined
  }

  /** Resolves only once a backfill's read has ended, so the owner should close the reader next. */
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
    // Once the sessions have come this far, they notice if the log is replaced, and `discarded` is called.
    await this.until(() => sessions.isLive || sessions.next >= next, signal)
    return (await this.loader.matchesLog(found)) ? found : undefined
  }

  private async rebuild(signal: AbortSignal): Promise<AuditStore> {
    const { sessions } = this.options
    this.current = { name: 'rebuilding' }
    await this.loader.erase()
    // Logins wait for the sessions, so those are loaded first.
    await this.until(() => sessions.isLive || (sessions.hasTable && sessions.startedAt === 0), signal)
    return this.loader.create(signal)
  }

  /** Puts the audit store to use, and runs its background tasks until the signal. */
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
    ]
    await Promise.all(tasks.map((task) => task.catch((error: Error) => this.fail(error, signal))))
    if (!this.loader.damage) await auditStore.flush()
  }

  private async saveUpTo(offset: number, signal: AbortSignal): Promise<void> {
    const mustWait = (state: State): boolean =>
      state.name === 'opening' || (state.name === 'checking' && state.next < offset)
    while (mustWait(this.current) && !signal.aborted) await sleep(POLL_MS, signal)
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
    // A write that fails is reported to the loader's handler.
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

  private async until(condition: () => boolean, signal: AbortSignal): Promise<void> {
    for (; !condition(); signal.throwIfAborted())
      await sleep(this.options.sessions.hasTable ? POLL_MS : 5 * POLL_MS, signal)
  }
}
