import { alreadyReading, outOfRange } from '../checks.js'
import type { Batch } from '../log.js'
import type { Partition } from './cluster.js'
import { Dispatcher, type Round } from './dispatcher.js'
import { CODE, fetch, type Fetched } from './protocol.js'
import { readBatches } from './record-batch.js'

/** A fetch cannot be added to, so it is kept short while a partition that was just served may ask again. */
const WAIT_MS = { long: 400, short: 10 }
const EXPECTED_BACK_MS = 1000
/** A deposed leader goes on serving fetches, late and without an error. */
const METADATA_AGE_MS = 2000

interface Read {
  offset: number
  askedAt: number
  resolve: (batch: Batch) => void
  reject: (error: Error) => void
}

export class Fetcher extends Dispatcher<Read, Fetched> {
  /** When each partition that has not asked again was answered. */
  readonly #away = new Map<Partition, number>()

  read(partition: Partition, offset: number): Promise<Batch> {
    return new Promise((resolve, reject) => {
      if (!Number.isSafeInteger(offset) || offset < 0) throw outOfRange(partition.name, offset)
      if (this.waiting.has(partition) || this.isInFlight.get(partition)) throw alreadyReading(partition.name)
      this.#away.delete(partition)
      this.waiting.set(partition, { offset, askedAt: performance.now(), resolve, reject })
      this.schedule()
    })
  }

  protected prepare(jobs: Map<Partition, Read>, leader: string): Round<Read, Fetched> {
    if (!this.closed) this.cluster.refreshIfOlder(METADATA_AGE_MS)
    const now = performance.now()
    let waitMs = WAIT_MS.long
    for (const [partition, servedAt] of this.#away) {
      if (now - servedAt > EXPECTED_BACK_MS) this.#away.delete(partition)
      else if (partition.leader === leader) waitMs = WAIT_MS.short
    }
    return { jobs, request: fetch(jobs, waitMs), waitMs }
  }

  protected succeed(partition: Partition, read: Read, { batches, end }: Fetched): void {
    const records = batches?.length ? readBatches(batches, read.offset, partition.name) : []
    const now = performance.now()
    if (records.length === 0 && now - read.askedAt < WAIT_MS.long) {
      // The fetch ended for another partition's sake. This one's caller need not wake up for that.
      this.waiting.set(partition, read)
    } else {
      this.#away.set(partition, now)
      read.resolve({ records, end })
    }
  }

  protected override refusal(partition: Partition, read: Read, code: number): Error {
    return code === CODE.offsetOutOfRange
      ? outOfRange(partition.name, read.offset)
      : super.refusal(partition, read, code)
  }

  protected fail(partition: Partition, read: Read, error: Error): void {
    this.#away.set(partition, performance.now())
    read.reject(error)
  }
}
