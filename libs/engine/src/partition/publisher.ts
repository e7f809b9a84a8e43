import { deferred, ShortLivedMap, type Deferred } from '#async'
import { MAX_RECORD_BYTES, type NewRecord, type Topic } from '#log'
import { logOutOfReach } from '../calls/call.js'

export type Verdict = 'won' | 'lost' | 'unknown'

interface Flight {
  record: NewRecord
  isWanted(needsResend: boolean): boolean
  verdict: Deferred<Verdict>
  firstSentAt: number
  /** Shared by the records that were last sent together. */
  append: { resendAt: number }
}

const UNSENT = { resendAt: Infinity }
const TICK_MS = 50
const STALL_MS = 1000
const FIRST_PATIENCE_MS = 1000
const LATER_PATIENCE_MS = 2000

/**
 * Appends records and waits to read them back. A send proves nothing, whether it succeeds or fails: the verdict is
 * whether the fold applies the first copy. So the same bytes are resent until a copy is read back.
 */
export class Publisher {
  /** When the newest record to be read back was first sent. Every write acknowledged before then has been folded. */
  confirmedAt = -Infinity
  /** Why the last append failed. Cleared when a record of this node's is read back. */
  failure?: Error
  /** A record has been waiting for a while, and none has been read back since. */
  isStalled = false

  private heardAt = -Infinity
  /** By commit id. */
  private readonly flights = new ShortLivedMap<string, Flight>()
  private readonly unsent: Flight[] = []
  private timer?: NodeJS.Timeout

  constructor(
    private readonly events: Topic,
    private readonly partition: number,
  ) {}

  /** What a call that is waiting for a verdict reports at its deadline. */
  readonly obstacle = (): string =>
    this.failure ? logOutOfReach(this.failure) : 'no answer came from the log'

  /**
   * The records that are published together share an append. The verdict is `unknown` once `isWanted` returns false, or
   * when the partition's table is discarded.
   */
  publish(commitId: string, record: NewRecord, isWanted: Flight['isWanted']): Promise<Verdict> {
    const flight = {
      record,
      isWanted,
      verdict: deferred<Verdict>(),
      firstSentAt: performance.now(),
      append: UNSENT,
    }
    this.flights.set(commitId, flight)
    this.timer ??= setInterval(() => this.tick(), TICK_MS)
    if (this.unsent.push(flight) === 1)
      queueMicrotask(() => this.send(this.unsent.splice(0), FIRST_PATIENCE_MS))
    return flight.verdict.promise
  }

  /** Settles a `publish`. `Partition.folded` calls it for each commit or barrier, which may be another node's. */
  heard(commitId: string, verdict: Verdict): void {
    const flight = this.flights.get(commitId)
    if (!flight) return
    this.confirmedAt = Math.max(this.confirmedAt, flight.firstSentAt)
    this.heardAt = performance.now()
    this.failure = undefined
    this.isStalled = false
    this.settle(commitId, verdict)
  }

  /** Settles all as `unknown`: a rebuilt table may start past a record's first copy, and report its second as lost. */
  reset(): void {
    for (const [commitId] of this.flights) this.settle(commitId, 'unknown')
    this.confirmedAt = -Infinity
    this.tick()
  }

  /** Resends only after the last append has settled. A second would queue behind it and use up the broker's quota. */
  private send(flights: Flight[], patienceMs: number): void {
    for (let next = 0; next < flights.length;) {
      const append = { resendAt: Infinity }
      const records: NewRecord[] = []
      // Split large batches, since the log refuses an oversized append however often it is retried.
      for (let bytes = 0; next < flights.length && bytes < MAX_RECORD_BYTES; next++) {
        const { record } = flights[next]!
        flights[next]!.append = append
        records.push(record)
        bytes += record.value!.length
      }
      this.events.append(this.partition, records).then(
        () => (append.resendAt = performance.now() + patienceMs),
        (error: Error) => {
          this.failure = error
          append.resendAt = performance.now() + 2 * TICK_MS
        },
      )
    }
  }

  private settle(commitId: string, verdict: Verdict): void {
    this.flights.get(commitId)!.verdict.resolve(verdict)
    this.flights.delete(commitId)
  }

  private tick(): void {
    const now = performance.now()
    const overdue: Flight[] = []
    for (const [commitId, flight] of this.flights) {
      const isOverdue = now >= flight.append.resendAt
      this.isStalled ||= now - Math.max(flight.firstSentAt, this.heardAt) > STALL_MS
      if (!flight.isWanted(isOverdue)) this.settle(commitId, 'unknown')
      else if (isOverdue) overdue.push(flight)
    }
    this.send(overdue, LATER_PATIENCE_MS)
    if (this.flights.size > 0) return
    clearInterval(this.timer)
    this.timer = undefined
  }
}
