import { InFlight } from '#async'
import { MAX_RECORD_BYTES, type NewRecord, type Topic } from '#log'

export type Verdict = 'won' | 'lost' | 'unknown'

/** A commit or barrier record that is to be appended and read back. */
export interface Publication {
  commitId: string
  record: NewRecord
  isWanted(): boolean
  /** Called with `unknown` once `isWanted` returns false, or when the partition's table is discarded. */
  settle(verdict: Verdict, seconds: number): void
}

interface Flight {
  publication: Publication
  firstSentAt: number
  /** Shared by the records that were last sent together. */
  append: { resendAt: number }
}

const UNSENT = { resendAt: Infinity }
const TICK_MS = 50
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

  private readonly flights = new InFlight<string, Flight>()
  private timer?: NodeJS.Timeout

  constructor(
    private readonly events: Topic,
    private readonly partition: number,
  ) {}

  publish(publications: readonly Publication[]): void {
    if (publications.length === 0) return
    const firstSentAt = performance.now()
    const flights = publications.map((publication) => ({ publication, firstSentAt, append: UNSENT }))
    for (const flight of flights) this.flights.set(flight.publication.commitId, flight)
    this.timer ??= setInterval(() => this.tick(), TICK_MS)
    this.send(flights, FIRST_PATIENCE_MS)
  }

  /** Called when the fold reads a commit or barrier record, which may be another node's. */
  heard(commitId: string, verdict: Verdict): void {
    const flight = this.flights.get(commitId)
    if (!flight) return
    this.confirmedAt = Math.max(this.confirmedAt, flight.firstSentAt)
    this.failure = undefined
    this.settle(flight, verdict)
  }

  /** Settles all as `unknown`: a rebuilt table may start past a record's first copy, and report its second as lost. */
  reset(): void {
    for (const flight of this.flights.values()) this.settle(flight, 'unknown')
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
        const { record } = flights[next]!.publication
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

  private settle({ publication, firstSentAt }: Flight, verdict: Verdict): void {
    this.flights.take(publication.commitId)
    publication.settle(verdict, (performance.now() - firstSentAt) / 1000)
  }

  private tick(): void {
    const now = performance.now()
    const overdue: Flight[] = []
    for (const flight of this.flights.values()) {
      if (!flight.publication.isWanted()) this.settle(flight, 'unknown')
      else if (now >= flight.append.resendAt) overdue.push(flight)
    }
    this.send(overdue, LATER_PATIENCE_MS)
    if (this.flights.size > 0) return
    clearInterval(this.timer)
    this.timer = undefined
  }
}
