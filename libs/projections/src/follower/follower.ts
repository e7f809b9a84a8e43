import { backOffMs, messageOf, sleep } from '#async'
import { UnknownFormat } from '#codec'
import { isDiskFull, LogMisconfigured, type LogRecord } from '#log'
import type { ErasureList } from '../erasure/erasure-list.js'
import { TableEraser } from '../erasure/table-eraser.js'
import { START, type Position } from '../sessions/checkpoint.js'
import { LeaseHolders } from '../sessions/lease-holders.js'
import type { SessionTable } from '../sessions/session-table.js'
import { TableClosed, TableDamaged, TableFull } from '../sessions/store.js'
import { mismatch } from '../snapshots/read.js'
import { Diverged, fold, type Outcome, type OwnCommit } from './fold.js'
import { OffsetWaiters } from './offset-waiters.js'
import { HistoryMissing, LogLost, TableLoader, type TableOptions } from './table-loader.js'

export type FollowerState = 'connecting' | 'loading' | 'catchingUp' | 'live' | 'stopped'

export interface FollowerOptions extends TableOptions {
  /**
   * While this returns true, the follower delays its start and pauses between the slices of a backlog. If a caller is
   * waiting in `reach`, the follower only slows down.
   */
  mustWait?(): boolean
  /** How long to fold before yielding to the event loop. The records folded in that time are one slice. */
  sliceMs?: number
  /** Returns the commit in a record, if this process wrote it and still has it in memory. */
  recognise?(record: LogRecord): OwnCommit | undefined
  /** Called for each record, as soon as the table has it. */
  onFolded?(outcome: Outcome, table: SessionTable): void
  /** Awaited after each slice of records. The slice is not checkpointed unless this resolves. */
  onBatch?(table: SessionTable): Promise<void> | void
  /** The table was discarded, so anything derived from it is invalid. The next table may start at a lower offset. */
  onDiscard?(cause: Error): void
}

/**
 * How often the table is written. A crash replays at most this much, and a busy session's changes in between cost one
 * write.
 */
const FLUSH_MS = 5000
const FLUSH_BYTES = 3 * 1024 * 1024
/** One read can bring a second's worth of folding, and calls must not wait for all of it. */
const SLICE_MS = 4
const WAIT_POLL_MS = 20
const REPORT_MS = 5000
/** After this long without a read, the topic may have been replaced unnoticed, so the position is checked again. */
const ABSENCE_MS = 2000
/** For this long, a log that is shorter than the table is taken for the view of a leader that has been deposed. */
const DOUBT_MS = 15_000
/** Long, because each retry on a full disk replays a table's write-ahead log. */
export const DISK_FULL_RETRY_MS = 2000

/** Whether the error is one that retrying cannot fix. */
export function isFatal(error: unknown): boolean {
  return [UnknownFormat, HistoryMissing, LogLost, LogMisconfigured].some((type) => error instanceof type)
}

/** Folds one partition into its table as records arrive. It retries after faults, and never skips a record. */
export class Follower {
  state: FollowerState = 'connecting'
  /** The partition's end offset, as of the last read. */
  end = 0
  /** The table's offset when this follower began to use it. `onFolded` was called for every record since. */
  startedAt = 0
  /** The error that is blocking progress, if any. In the state `stopped`, it is permanent. */
  problem?: Error
  /** The lease holders. They outlast a rebuild, since an answer from the old table must still wait for them. */
  holders: LeaseHolders = new LeaseHolders()
  readonly finished: Promise<void>

  private current?: SessionTable
  private damage?: TableDamaged
  private readonly loader: TableLoader
  private readonly eraser: TableEraser
  private readonly stopping = new AbortController()
  private readonly waiting = new OffsetWaiters()
  /** Since when the log has seemed shorter than the table. */
  private shorterSince?: number
  private failures = 0
  private flushing?: Promise<void>
  private flushedAt = performance.now()
  private reportedAt = performance.now()
  /** Whether `onBatch` has completed for every record in the table. */
  private isDelivered = true

  constructor(private readonly options: FollowerOptions) {
    this.loader = new TableLoader(options, (error) => (this.damage ??= error), this.stopping.signal, {
      onFailure: (error) => this.fail(error),
      onRecovery: () => (this.problem = undefined),
    })
    this.eraser = new TableEraser(this.erasures, () => (this.state === 'stopped' ? undefined : this.current))
    this.finished = this.run()
  }

  get erasures(): ErasureList {
    return this.loader.erasures
  }

  /** Do not keep the result across an `await`, since a rebuild replaces the table. */
  get table(): SessionTable {
    if (this.current && !this.damage) return this.current
    const state = this.damage ? `out of use (${this.damage.message})` : this.state
    throw new TableClosed(`partition ${this.options.partition} is ${state}`)
  }

  get hasTable(): boolean {
    return this.current !== undefined
  }

  get position(): Position {
    return this.current?.position ?? START
  }

  get next(): number {
    return this.current?.next ?? 0
  }

  get isLive(): boolean {
    return this.state === 'live' && !this.damage
  }

  /** The table holds records that the log no longer has, or so it seems for now. */
  get hasLostRecords(): boolean {
    return this.shorterSince !== undefined || this.problem instanceof LogLost
  }

  /** Somebody is waiting in `reach`. */
  get isAwaited(): boolean {
    return !this.waiting.isEmpty
  }

  /** Counts rows while a snapshot loads, and otherwise offsets. */
  get progress(): { position: number; target: number } {
    const { rows, of } = this.loader.progress
    return this.state === 'loading'
      ? { position: rows, target: of }
      : { position: this.next, target: Math.max(this.end, this.next) }
  }

  /** Resolves once every record below `offset` is folded. Rejects if reading fails first. */
  reach(offset: number): Promise<void> {
    if (this.state === 'stopped')
      return Promise.reject(this.problem ?? new TableClosed('the partition is closed'))
    return this.current && this.current.next >= offset ? Promise.resolve() : this.waiting.add(offset)
  }

  /** Resolves only after the pending read has ended, so close the reader before awaiting the result. */
  stop(): Promise<void> {
    this.stopping.abort()
    return this.finished
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping
    if (this.options.mustWait) await this.yieldToOthers()
    const erasing = new AbortController()
    void this.eraser.run(erasing.signal)
    let table: SessionTable | undefined
    let mayReopen = true
    for (let pauseMs = 0; !signal.aborted; pauseMs = this.pauseMs()) {
      try {
        if (pauseMs > 0) await sleep(pauseMs, signal)
        if (!table && mayReopen) {
          this.damage = undefined
          table = await this.loader.reopen()
          mayReopen = false
        }
        if (!table) {
          this.state = 'loading'
          this.damage = undefined
          table = await this.loader.rebuild()
        }
        await this.follow(table)
      } catch (error) {
        if (signal.aborted) break
        if (error instanceof Diverged || error instanceof TableDamaged) {
          if (table) mayReopen = error instanceof TableFull
          table = await this.discard(error)
        } else if (this.fail(error as Error) === 'for good') break
      }
    }
    this.state = 'stopped'
    erasing.abort()
    this.waiting.reject(this.problem ?? new TableClosed('the partition is closed'))
    await this.flushing
    if (this.isDelivered && !this.damage) await this.current?.flush().catch(() => {})
    this.current = undefined
    await this.loader.close()
  }

  private pauseMs(): number {
    if (isDiskFull(this.problem)) return DISK_FULL_RETRY_MS
    return this.problem ? backOffMs(++this.failures, 25, 500) : 0
  }

  private async follow(table: SessionTable): Promise<void> {
    const { source, reader, partition } = this.options
    this.assertSound()
    await this.assertContinues(table)
    let heardAt = performance.now()
    if (this.current !== table) this.startedAt = table.next
    this.current = table
    this.eraser.look()
    if (this.state !== 'live') this.state = 'catchingUp'
    this.reportProgress(table, await source.events.end(partition))

    while (!this.stopping.signal.aborted) {
      const { records, end } = await reader.read(partition, table.next)
      if (performance.now() - heardAt > ABSENCE_MS) await this.assertContinues(table)
      heardAt = performance.now()
      let done = await this.foldSome(table, records, 0, end)
      while (done < records.length && (await this.yieldToOthers()))
        done = await this.foldSome(table, records, done, end)
    }
  }

  /** Folds records from index `from` for one time slice, and returns the index of the first record left. */
  private async foldSome(
    table: SessionTable,
    records: LogRecord[],
    from: number,
    end: number,
  ): Promise<number> {
    const until = performance.now() + (this.options.sliceMs ?? SLICE_MS)
    let at = from
    this.assertSound()
    this.isDelivered = false
    try {
      while (at < records.length && (at === from || performance.now() < until))
        this.foldRecord(table, records[at++]!)
      this.reportProgress(table, end)
    } finally {
      // This runs even when a record stops the partition, since the records before it did apply.
      if (!this.damage) await this.options.onBatch?.(table)
      this.isDelivered = true
    }
    if (table.unwrittenBytes > FLUSH_BYTES || performance.now() - this.flushedAt > FLUSH_MS)
      await this.flush(table)
    return at
  }

  /** Yields to the event loop, then waits while `mustWait` is true. Returns false if the follower was stopped. */
  private async yieldToOthers(): Promise<boolean> {
    const { signal } = this.stopping
    await new Promise((resolve) => setImmediate(resolve))
    while (this.options.mustWait?.() && !signal.aborted) {
      await sleep(WAIT_POLL_MS, signal)
      if (this.isAwaited) break
    }
    return !signal.aborted
  }

  private async assertContinues(table: SessionTable): Promise<void> {
    const { source, reader, partition } = this.options
    const fault = await mismatch(source.events, reader, partition, table.position)
    if (!fault) return void (this.shorterSince = undefined)
    if (fault.kind === 'trimmed') throw new Diverged(fault.why)
    const lost = new LogLost(this.options, fault.why)
    if (fault.kind === 'other' || performance.now() - (this.shorterSince ??= performance.now()) > DOUBT_MS)
      throw lost
    // Meanwhile nothing is answered from the table, or written on the strength of it.
    this.state = 'connecting'
    throw new Error(lost.message)
  }

  private assertSound(): void {
    if (this.damage) throw this.damage
  }

  private foldRecord(table: SessionTable, record: LogRecord): void {
    if (record.offset < table.next) return
    const { partition, source } = this.options
    const outcome = fold(table, record, partition, source.partitions, this.options.recognise?.(record))
    if (outcome.kind === 'applied') table.holders.hearCommit(outcome.commit, record.offset)
    if (outcome.kind === 'barrier') table.holders.hearBarrier(outcome.commitId, outcome)
    if (outcome.kind === 'erasure') this.eraser.look()
    this.options.onFolded?.(outcome, table)
  }

  private reportProgress(table: SessionTable, end: number): void {
    this.end = end
    if (this.problem) this.options.logger.info(this.logFields(), 'reading the log again')
    this.problem = undefined
    this.failures = 0
    if (table.next >= end) {
      if (this.state !== 'live') table.holders.caughtUp()
      this.state = 'live'
      this.holders = table.holders
    } else if (this.state !== 'live' && performance.now() - this.reportedAt > REPORT_MS) {
      this.reportedAt = performance.now()
      this.options.logger.info({ ...this.logFields(), ...this.progress }, 'catching up')
    }
    this.waiting.reached(table.next)
  }

  /** Starts a write, and waits only for the previous write, so folding stalls only when the disk falls behind. */
  private async flush(table: SessionTable): Promise<void> {
    await this.flushing
    this.flushedAt = performance.now()
    // A write that fails is reported through `this.damage`.
    this.flushing = table.flush().catch(() => {})
  }

  private async discard(cause: Error): Promise<undefined> {
    const { logger, partition } = this.options
    const fields = { ...this.logFields(), cause: cause.message }
    if (!(cause instanceof TableFull))
      logger.error(fields, 'the local table does not match the log, so rebuilding it')
    else if (!isDiskFull(this.problem))
      logger.error(fields, 'cannot write the local table, and will go on when the disk has space')
    this.state = 'loading'
    this.problem = cause
    this.current = undefined
    if (cause instanceof Diverged) this.erasures.distrust()
    this.waiting.reject(new TableClosed(`partition ${partition} is being reloaded: ${cause.message}`))
    this.options.onDiscard?.(cause)
    await this.flushing
    await this.loader.close()
  }

  private fail(error: Error): 'for good' | 'for now' {
    const fatal = isFatal(error)
    const fields = { ...this.logFields(), offset: this.next, cause: messageOf(error) }
    if (fatal) this.options.logger.error(fields, 'stopped reading this partition')
    else if (!this.problem) {
      const what = isDiskFull(error) ? 'go on while the disk is full' : 'read the log'
      this.options.logger.warn(fields, `cannot ${what}, and will keep trying`)
    }
    this.problem = error
    this.waiting.reject(error)
    return fatal ? 'for good' : 'for now'
  }

  private logFields(): object {
    return { projection: this.options.name, partition: this.options.partition }
  }
}
