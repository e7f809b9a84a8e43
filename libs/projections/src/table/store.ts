import { crc32 } from 'node:zlib'
import { messageOf } from '../waiting.js'
import type { Database } from './disk.js'

/** The local copy cannot be trusted. It holds nothing that the log does not, so the cure is to rebuild it. */
export class TableDamaged extends Error {
  override readonly name = 'TableDamaged'
}

/** The table was closed, to be rebuilt or for good, while someone was using it. */
export class TableClosed extends Error {
  override readonly name = 'TableClosed'
}

/** The keys from `gte` up to but without `lt`. */
export interface KeyRange {
  gte: string
  lt: string
}

export interface Batch {
  put(key: string, value?: Buffer): void
  delete(key: string): void
  write(): Promise<void>
}

export type Snapshot = ReturnType<Database['snapshot']>

const EMPTY = Buffer.alloc(0)
const CHECKSUM_BYTES = 4
const PAGE_BYTES = 256 * 1024

/**
 * A LevelDB whose every failure is either `TableDamaged` or `TableClosed`. LevelDB does not verify what it
 * reads, so each value ends in a CRC-32 of itself and its key. That also keeps an index's values from being
 * empty, which matters: classic-level 3.0 leaks a block of memory for each empty value that it is given.
 */
export class Store {
  constructor(
    private readonly database: Database,
    private readonly onDamage: (error: TableDamaged) => void,
  ) {}

  /** Blocks for the read, some microseconds as a rule. So the fold never waits, and no two loads overlap. */
  get(key: string): Buffer | undefined {
    try {
      const stored = this.database.getSync(key)
      return stored && verified(key, stored)
    } catch (error) {
      throw this.failure(error)
    }
  }

  /** In key order, as of the first step, a little at a time so that other work goes on in between. */
  async *pages(
    range: KeyRange,
    { size = 256, snapshot }: { size?: number; snapshot?: Snapshot } = {},
  ): AsyncGenerator<[string, Buffer][]> {
    let iterator
    try {
      iterator = this.database.iterator({ ...range, snapshot, highWaterMarkBytes: PAGE_BYTES })
      for (let page; (page = await iterator.nextv(size)).length > 0;) {
        yield page.map(([key, stored]) => [key, verified(key, stored)])
      }
    } catch (error) {
      throw this.failure(error)
    } finally {
      await iterator?.close()
    }
  }

  async *entries(
    range: KeyRange,
    options?: { size?: number; snapshot?: Snapshot },
  ): AsyncGenerator<[string, Buffer]> {
    for await (const page of this.pages(range, options)) yield* page
  }

  snapshot(): Snapshot {
    this.assertOpen()
    return this.database.snapshot()
  }

  batch(): Batch {
    this.assertOpen()
    const batch = this.database.batch()
    return {
      put: (key, value = EMPTY) => void batch.put(key, checksummed(key, value)),
      delete: (key) => void batch.del(key),
      write: () =>
        batch.write().catch((error: unknown) => {
          throw this.failure(error)
        }),
    }
  }

  close(): Promise<void> {
    return this.database.close()
  }

  /** For a reader that finds the contents to be wrong. */
  failure(cause: unknown): Error {
    if (this.database.status !== 'open')
      return new TableClosed('the session table is being rebuilt or closed')
    const error = new TableDamaged(`the local table is damaged: ${messageOf(cause)}`, { cause })
    this.onDamage(error)
    return error
  }

  private assertOpen(): void {
    if (this.database.status !== 'open') throw this.failure(undefined)
  }
}

function checksummed(key: string, value: Buffer): Buffer {
  const stored = Buffer.allocUnsafe(value.length + CHECKSUM_BYTES)
  stored.set(value)
  stored.writeUInt32BE(checksum(key, value), value.length)
  return stored
}

function checksum(key: string, value: Buffer): number {
  return value.length === 0 ? crc32(key) : crc32(value, crc32(key))
}

function verified(key: string, stored: Buffer): Buffer {
  const value = stored.subarray(0, -CHECKSUM_BYTES)
  if (stored.length < CHECKSUM_BYTES || stored.readUInt32BE(value.length) !== checksum(key, value))
    throw new Error('a value fails its checksum')
  return value
}
