import { decodeCommit } from '#codec'
import { OffsetOutOfRange, type Range, type Reader } from '#log'
import { listSnapshots, type SessionLog } from '#projections'

/** The most reads that `at` spends on skipping tombstones, which have no timestamp. */
const MAX_READS = 4

/** Looks up when records of the events topic were written. Run only one lookup per partition at a time. */
export class RecordTimes {
  private readonly reader: Reader

  constructor(private readonly source: SessionLog) {
    this.reader = source.events.reader()
  }

  /** The time of the first record from this offset on, if known. Returns -Infinity if the offset was trimmed. */
  async at(partition: number, offset: number, { end }: Range): Promise<number | undefined> {
    try {
      for (let next = offset, reads = 0; next < end && reads < MAX_READS; reads++) {
        for (const record of (await this.reader.read(partition, next)).records) {
          const commit = decodeCommit(record.value)
          if (commit) return commit.at
          next = record.offset + 1
        }
      }
    } catch (error) {
      if (error instanceof OffsetOutOfRange) return -Infinity
      throw error
    }
    // Use the time of the next snapshot, since its age decides when these tombstones are trimmed.
    return (await listSnapshots(this.source, partition)).find(({ next }) => next > offset)?.at
  }

  /** The first offset in the range that was written at this time or later, as far as the writers' clocks agree. */
  async offsetOf(partition: number, time: number, range: Range): Promise<number> {
    let { start: low, end: high } = range
    while (low < high) {
      const middle = Math.floor((low + high) / 2)
      if (((await this.at(partition, middle, range)) ?? Infinity) < time) low = middle + 1
      else high = middle
    }
    return low
  }

  close(): Promise<void> {
    return this.reader.close()
  }
}
