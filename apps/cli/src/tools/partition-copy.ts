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
 * Copies one partition into an empty log, and retries failed appends.
 *
 * A failed append may still be in the log, or appear later. The fold skips the duplicate, but the duplicate shifts all
 * later offsets, and records refer to offsets. So each batch is renumbered according to where the earlier batches
 * landed, and batches are split so that each applies at whatever offset it lands.
 */
export class PartitionCopy {
  private readonly to: Topics
  /** The offset after the last append that was acknowledged. */
  private next = 0
  /** From offset `from` of the original onwards, the records that apply are `by` offsets later in the copy. */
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

  /** If the original has a snapshot, it becomes the base snapshot of both logs. */
  async run(onCopied: (records: number) => void): Promise<void> {
    const { from, to, partition } = this
    for await (const batch of inBatches(scan(from.events, partition), BATCH_BYTES, sizeOf, namesEndIn)) {
      await this.append(batch)
      onCopied(batch.length)
    }

    // The snapshot covers only the start of the first batch, whose offsets cannot have shifted.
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

/** Whether this is a tombstone for an end in `batch`. It needs that end's final offset, so it starts a new batch. */
function namesEndIn(record: LogRecord, batch: LogRecord[]): boolean {
  const entry = record.value === null ? decodeEntry(record) : undefined
  return entry?.kind === 'tombstone' && entry.endedAt >= batch[0]!.offset
}
