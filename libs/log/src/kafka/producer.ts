import { admit, RECORD_OVERHEAD, recordBytes } from '../checks.js'
import { LogMisconfigured, MAX_RECORD_BYTES, type NewRecord } from '../log.js'
import type { KafkaPartition } from './cluster.js'
import { REQUEST_TIMEOUT_MS } from './connection.js'
import { LeaderQueue, type Round } from './leader-queue.js'
import { produce } from './protocol.js'

const BATCH_BYTES = MAX_RECORD_BYTES + RECORD_OVERHEAD
const REQUEST_BYTES = 4 << 20
/** Shorter than the request's deadline, so that slow replicas cause an error answer and not a dropped connection. */
const REPLICATION_TIMEOUT_MS = REQUEST_TIMEOUT_MS - 1000

interface Append {
  /** The records that are not yet in a batch, and their size in bytes. */
  records: readonly NewRecord[]
  weight: number
  /**
   * The first record's offset, once its batch is acknowledged. An oversized append may then still have batches left.
   */
  first: number | undefined
  resolve: (offset: number) => void
  reject: (error: Error) => void
}

/** A partition's appends, oldest first, and the batch that is on its way. */
interface AppendQueue {
  appends: Append[]
  records: NewRecord[]
  sent: { append: Append; position: number }[]
  /** The least offset that the batch can get, by what was known before it was sent. */
  leastOffset: number
}

export class Producer extends LeaderQueue<AppendQueue, { offset: number }> {
  protected readonly operation = 'Write'
  readonly #queues = new Map<KafkaPartition, AppendQueue>()
  #queuedBytes = 0

  append(partition: KafkaPartition, records: readonly NewRecord[]): Promise<number> {
    return new Promise((resolve, reject) => {
      const weight = admit(records, this.#queuedBytes)
      let queue = this.#queues.get(partition)
      if (!queue)
        this.#queues.set(partition, (queue = { appends: [], records: [], sent: [], leastOffset: 0 }))
      queue.appends.push({ records, weight, first: undefined, resolve, reject })
      this.#queuedBytes += weight
      this.waiting.set(partition, queue)
      this.schedule()
    })
  }

  protected prepare(queues: Map<KafkaPartition, AppendQueue>): Round<AppendQueue, { offset: number }> {
    let bytes = 0
    for (const [partition, queue] of queues) {
      if (bytes < REQUEST_BYTES) {
        bytes += fillBatch(queue)
        queue.leastOffset = partition.isUsed ? 1 : 0
      } else {
        queues.delete(partition)
        this.waiting.set(partition, queue)
      }
    }
    this.#queuedBytes -= bytes
    return { jobs: queues, request: produce(queues, bytes, REPLICATION_TIMEOUT_MS) }
  }

  protected succeed(partition: KafkaPartition, queue: AppendQueue, { offset }: { offset: number }): void {
    // Snapshots, erasures and restores record this offset. A broker that orders writes later gives 0 in its place.
    if (offset < queue.leastOffset) throw impossibleOffset(partition, offset)
    partition.isUsed = true
    for (const { append, position } of queue.sent) {
      append.first ??= offset + position
      if (append.weight === 0) append.resolve(append.first)
    }
    queue.sent = []
    queue.records = []
    if (queue.appends.length > 0) this.waiting.set(partition, queue)
  }

  /**
   * The appends that are queued after a failed batch fail too, so that they neither overtake it nor each wait for a
   * timeout.
   */
  protected fail(partition: KafkaPartition, queue: AppendQueue, error: Error): void {
    for (const { append } of queue.sent) append.reject(error)
    for (const append of queue.appends) {
      this.#queuedBytes -= append.weight
      append.reject(error)
    }
    this.#queues.delete(partition)
    this.waiting.delete(partition)
  }
}

function impossibleOffset({ name }: KafkaPartition, offset: number): Error {
  return new LogMisconfigured(
    `Kafka acknowledged a write to ${name} at the impossible offset ${offset}. Either the topic has lost its records, or the broker acknowledges a write before it has an offset, which must be turned off.`,
  )
}

/** Moves whole appends into the batch, and returns its size. Only an append that is larger than a batch is split. */
function fillBatch(queue: AppendQueue): number {
  let bytes = 0
  let whole = 0
  for (const append of queue.appends) {
    const fits = bytes + append.weight <= BATCH_BYTES
    if (!fits && bytes > 0) break
    queue.sent.push({ append, position: queue.records.length })
    if (!fits) return splitOff(append, queue.records)
    for (const record of append.records) queue.records.push(record)
    bytes += append.weight
    append.weight = 0
    whole++
  }
  queue.appends.splice(0, whole)
  return bytes
}

function splitOff(append: Append, batch: NewRecord[]): number {
  let bytes = 0
  for (const record of append.records) {
    const weight = recordBytes(record) + RECORD_OVERHEAD
    if (bytes + weight > BATCH_BYTES) break
    bytes += weight
    batch.push(record)
  }
  append.records = append.records.slice(batch.length)
  append.weight -= bytes
  return bytes
}
