import { alreadyReading, outOfRange } from '../checks.js'
import type { Batch } from '../log.js'
import type { KafkaPartition } from './cluster.js'
import { REQUEST_TIMEOUT_MS } from './connection.js'
import { LeaderQueue, type Round } from './leader-queue.js'
import { CODE, fetch, type Fetched } from './protocol.js'
import { readBatches } from './record-batch.js'

/** How long a broker may hold a fetch. No partition can join one in flight, so it is short while a read is expected. */
const WAIT_MS = { long: 400, short: 10 }
const EXPECTED_BACK_MS = 1000
/** A broker that has lost the leadership goes on serving fetches, with stale data and without an error. */
const METADATA_AGE_MS = 2000
/**
 * A broker withholds a whole answer that would exceed the quota, however long the client has waited. So the limit
 * halves with each throttled fetch, and grows back slowly. The first batch is sent whatever its size.
 */
const FETCH_BYTES = { least: 32 << 10, most: 16 << 20, growth: 1.1 }
/** If every fetch is throttled for this long, the quota is too small for the next batch. */
const THROTTLED_PATIENCE_MS = 60_000

interface PendingRead {
  offset: number
  askedAt: number
  isThrottled: boolean
  resolve: (batch: Batch) => void
  reject: (error: Error) => void
}

export class Fetcher extends LeaderQueue<PendingRead, Fetched> {
  protected readonly operation = 'Read'
  /** When each partition's last read ended. The entry is removed when its next read arrives, or is overdue. */
  readonly #away = new Map<KafkaPartition, number>()
  /** The size limit of a fetch, by broker, since each broker enforces a quota separately. */
  readonly #maxBytes = new Map<string, number>()

  read(partition: KafkaPartition, offset: number): Promise<Batch> {
    return new Promise((resolve, reject) => {
      if (!Number.isSafeInteger(offset) || offset < 0) throw outOfRange(partition.name, offset)
      if (this.waiting.has(partition) || this.inFlight.has(partition)) throw alreadyReading(partition.name)
      this.#away.delete(partition)
      this.waiting.set(partition, { offset, askedAt: performance.now(), isThrottled: false, resolve, reject })
      this.schedule()
    })
  }

  protected prepare(jobs: Map<KafkaPartition, PendingRead>, leader: string): Round<PendingRead, Fetched> {
    if (!this.closed) this.cluster.refreshIfOlder(METADATA_AGE_MS)
    const now = performance.now()
    let waitMs = WAIT_MS.long
    for (const [partition, servedAt] of this.#away) {
      if (now - servedAt > EXPECTED_BACK_MS) this.#away.delete(partition)
      else if (partition.leader === leader) waitMs = WAIT_MS.short
    }
    const maxBytes = this.#maxBytes.get(leader) ?? FETCH_BYTES.most
    const request = fetch(jobs, waitMs, maxBytes)
    const decode = (response: Buffer): ReturnType<typeof request.decode> => {
      if (request.throttleMs(response) > 0) {
        this.#maxBytes.set(leader, Math.max(FETCH_BYTES.least, Math.min(maxBytes, jobs.size << 20) >> 1))
        for (const read of jobs.values()) read.isThrottled = true
      } else if (response.length > maxBytes / 2) {
        this.#maxBytes.set(leader, Math.min(FETCH_BYTES.most, Math.floor(maxBytes * FETCH_BYTES.growth)))
      }
      return request.decode(response)
    }
    return { jobs, request: { ...request, decode }, waitMs }
  }

  /** A throttled response has no partitions, so requeue the read. The connection delays the next fetch as asked. */
  protected override leftOut(partition: KafkaPartition, read: PendingRead): void {
    if (!read.isThrottled) return super.leftOut(partition, read)
    if (performance.now() - read.askedAt > THROTTLED_PATIENCE_MS) {
      throw new Error(
        `Kafka has throttled every read of ${partition.name} for ${THROTTLED_PATIENCE_MS / 1000} s. Raise this client's consumer_byte_rate.`,
      )
    }
    this.waiting.set(partition, read)
  }

  protected succeed(partition: KafkaPartition, read: PendingRead, { batches, end }: Fetched): void {
    const records = batches?.length ? readBatches(batches, read.offset, partition.name) : []
    const now = performance.now()
    const turnMs = read.isThrottled ? THROTTLED_PATIENCE_MS : REQUEST_TIMEOUT_MS
    if (records.length === 0 && now - read.askedAt < (end > read.offset ? turnMs : WAIT_MS.long)) {
      // The fetch returned because another partition had records, or because it was full. Requeue this read.
      this.waiting.set(partition, read)
    } else {
      this.#away.set(partition, now)
      read.resolve({ records, end })
    }
  }

  protected override refusal(partition: KafkaPartition, read: PendingRead, code: number): Error {
    return code === CODE.offsetOutOfRange
      ? outOfRange(partition.name, read.offset)
      : super.refusal(partition, read, code)
  }

  protected fail(partition: KafkaPartition, read: PendingRead, error: Error): void {
    this.#away.set(partition, performance.now())
    read.reject(error)
  }
}
