import { inBatches } from '#async'
import { commitRecord, decodeEntry, hashOf, tombstoneRecord } from '#codec'
import type { LogRecord, NewRecord } from '#log'
import {
  listSnapshots,
  withRetries,
  readSnapshot,
  scan,
  trimTo,
  writeSnapshot,
  type RetryOptions,
  type Topics,
} from '#projections'

/** Well within one of Kafka's batches, so that an append is in the log whole or not at all. */
const BATCH_BYTES = 512 * 1024
/** More than any record's key, headers and framing. */
const RECORD_BYTES = 128

/**
 * Copies one partition into an empty log, through failed appends.
 *
 * An append that failed may be in the log all the same, or turn up later. The fold skips such a second copy, but it moves
 * all that follows to later offsets, and records name offsets. So each batch is renumbered by where the earlier ones were
 * found, and is cut so that it applies wherever it lands.
 */
export class PartitionCopy {
  private readonly to: Topics
  /** The offset after the last append that was acknowledged. */
  private next = 0
  /** From each of these offsets of the original on, the records that count are later in the copy by so much. */
  private readonly moves = [{ from: 0, by: 0 }]
  private hasFailed = false

  constructor(
    private readonly from: Topics,
    to: Topics,
    private readonly partition: number,
    retries: RetryOptions,
  ) {
    const onFailure = (error: Error): void => {
      this.hasFailed = true
      retries.onFailure?.(error)
    }
    this.to = withRetries(to, { ...retries, onFailure, writes: true })
  }

  /** If the original has a snapshot, that becomes the base of both. */
  async run(onCopied: (records: number) => void): Promise<void> {
    const { from, to, partition } = this
    for await (const batch of inBatches(scan(from.events, partition), BATCH_BYTES, sizeOf, namesEndIn)) {
      await this.append(batch)
      onCopied(batch.length)
    }

    // It covers only the start of the first batch, which nothing can have moved.
    const [base] = await listSnapshots(from, partition)
    if (!base) return
    async function* rows(): AsyncGenerator<Buffer> {
      for await (const chunk of readSnapshot(from, partition, base!)) yield* chunk
    }
    await trimTo(to, partition, await writeSnapshot(to, partition, base, rows()))
    await trimTo(from, partition, base)
  }

  private async append(batch: LogRecord[]): Promise<void> {
    const from = batch[0]!.offset
    const by = this.next - from
    const records = by === 0 ? batch : batch.map((record) => this.moved(record, by))
    const offset = await this.to.events.append(this.partition, records)
    const first = offset === this.next ? offset : await this.firstCopyOf(records[0]!)
    if (first - from !== this.moves.at(-1)!.by) this.moves.push({ from, by: first - from })
    this.next = offset + records.length
  }

  private moved(record: LogRecord, by: number): NewRecord {
    const entry = decodeEntry(record)
    if (entry.kind === 'commit')
      return commitRecord(entry.handle, { ...entry.commit, basis: entry.commit.basis + by })
    if (entry.kind !== 'tombstone') return record
    const { handle, endedAt } = entry
    return tombstoneRecord(handle, endedAt + this.moves.findLast(({ from }) => from <= endedAt)!.by)
  }

  private async firstCopyOf(sent: NewRecord): Promise<number> {
    const { events } = this.to
    if (this.hasFailed) {
      const hash = hashOf(sent)
      for await (const record of scan(events, this.partition, this.next))
        if (hashOf(record) === hash) return record.offset
    }
    throw new Error(`something else is writing to ${events.name}`)
  }
}

const sizeOf = ({ value }: LogRecord): number => RECORD_BYTES + (value?.length ?? 0)

/** A tombstone names the exact offset of its session's end, so it never shares a batch with that. */
function namesEndIn(record: LogRecord, batch: LogRecord[]): boolean {
  const entry = record.value === null ? decodeEntry(record) : undefined
  return entry?.kind === 'tombstone' && entry.endedAt >= batch[0]!.offset
}
