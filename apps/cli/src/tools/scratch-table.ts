import { decodeRow, encodeRow } from '#codec'
import { NO_COMMANDS } from '#domain'
import type { LogRecord } from '#log'
import { Digest, fold, ROWS, under, type Outcome, type SessionTable } from '#projections'
import { sum } from './tool.js'

/** The memory that a tool's tables share for cached rows. They may use as much again for rows not yet written. */
export const MEMORY_BYTES = 16 * 1024 * 1024

/** Also flush after this many records: a removed row adds nothing to `unwrittenBytes`, but takes memory until then. */
const SPILL_RECORDS = 50_000

/** One partition's table in a temporary folder, folded by a tool rather than a follower. */
export class ScratchTable {
  private spilledAt = 0

  constructor(
    readonly table: SessionTable,
    private readonly partition: number,
    private readonly partitions: number,
    private readonly memoryBytes = MEMORY_BYTES,
  ) {}

  /** How many sessions have not ended. */
  get sessions(): number {
    return sum([...this.table.counts.values()].map(({ live }) => live))
  }

  fold(record: LogRecord): Outcome {
    return fold(this.table, record, this.partition, this.partitions)
  }

  /** Flushes to disk if needed. Call it at least every few hundred folded records, to keep memory bounded. */
  async spill(): Promise<void> {
    const { table } = this
    if (table.unwrittenBytes < this.memoryBytes && table.next - this.spilledAt < SPILL_RECORDS) return
    this.spilledAt = table.next
    await table.flush()
  }

  /** Digests the rows as a snapshot does. `portable` leaves out command ids, and offsets, which a restore changes. */
  async digest(kind: 'exact' | 'portable'): Promise<Digest> {
    const digest = new Digest()
    await this.table.flush()
    for await (const page of this.table.store.pages(under(ROWS))) {
      for (const [, row] of page)
        digest.add(
          kind === 'exact' ? row : encodeRow({ ...decodeRow(row), offset: 0, commands: NO_COMMANDS }),
        )
    }
    return digest
  }
}
