import { crc32 } from 'node:zlib'
import { messageOf } from '#async'
import { isDiskFull } from '#log'
import { DiscardedKeys, PURGE_WITHIN_MS, TableCompaction } from './compaction.js'
import type { Database } from './disk.js'

/** The local table cannot be trusted. It holds nothing that the log does not, so rebuild it. */
export class TableDamaged extends Error {
  override readonly name: string = 'TableDamaged'
}

/** A write failed because the disk is full. The table is as consistent as after a crash, so reopen it. */
export class TableFull extends TableDamaged {
  override readonly name = 'TableFull'
}

/** The table was closed while in use, either for a rebuild or permanently. */
export class TableClosed extends Error {
  override readonly name = 'TableClosed'
}

/** The keys from `gte` up to but without `lt`. */
export interface KeyRange {
  gte: string
  lt: string
}

export interface WriteBatch {
  put(key: string, value?: Buffer): void
  delete(key: string): void
  /**
   * Schedules a compaction that removes from the files the value which this batch deletes or overwrites. `bytes` is the
   * value's approximate size.
   */
  discard(key: string, bytes?: number): void
  /** Like `discard`, for a value that must be gone within a minute. */
  purge(key: string): void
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
  private readonly compaction?: TableCompaction
  /** A failed write may leave half a record in LevelDB's write-ahead log, so every later write is refused. */
  private writeFailure?: Error

  /** Without `compactWithinMs`, discarded values stay in the files until LevelDB happens to compact them. */
  constructor(
    private readonly database: Database,
    private readonly onDamage: (error: TableDamaged) => void,
    compactWithinMs?: number,
  ) {
    if (compactWithinMs === undefined) return
    this.compaction = new TableCompaction(database, compactWithinMs, (keys) =>
      this.write(() =>
        database.batch(
          keys.map((key) => ({ type: 'del', key })),
          { keyEncoding: 'buffer' },
        ),
      ),
    )
  }

  /** Synchronous, and usually takes microseconds. So the fold never awaits, and no two loads of a row can race. */
  get(key: string): Buffer | undefined {
    try {
      const stored = this.database.getSync(key)
      return stored && verified(key, stored)
    } catch (error) {
      throw this.failure(error)
    }
  }

  /** Yields a range in key order, as it was when iteration began. Pages are small, so other work runs in between. */
  async *pages(
    range: KeyRange,
    { size = 256, snapshot, reverse = false }: { size?: number; snapshot?: Snapshot; reverse?: boolean } = {},
  ): AsyncGenerator<[string, Buffer][]> {
    const doneReading = this.compaction?.reading()
    let iterator
    try {
      iterator = this.database.iterator({ ...range, snapshot, reverse, highWaterMarkBytes: PAGE_BYTES })
      for (let page; (page = await iterator.nextv(size)).length > 0;) {
        yield page.map(([key, stored]) => [key, verified(key, stored)])
      }
    } catch (error) {
      throw this.failure(error)
    } finally {
      await iterator?.close()
      doneReading?.()
    }
  }

  async *entries(
    range: KeyRange,
    options?: { size?: number; snapshot?: Snapshot },
  ): AsyncGenerator<[string, Buffer]> {
    for await (const page of this.pages(range, options)) yield* page
  }

  /** Calls `read` with a snapshot of the database as it is now. */
  async withSnapshot<T>(read: (snapshot: Snapshot) => Promise<T>): Promise<T> {
    this.assertOpen()
    const snapshot = this.database.snapshot()
    const doneReading = this.compaction?.reading()
    try {
      return await read(snapshot)
    } finally {
      await snapshot.close().finally(doneReading)
    }
  }

  batch(): WriteBatch {
    this.assertOpen()
    const batch = this.database.batch()
    const discarded = new DiscardedKeys()
    const purged: string[] = []
    return {
      put: (key, value = EMPTY) => void batch.put(key, checksummed(key, value)),
      delete: (key) => void batch.del(key),
      discard: (key, bytes = 0) => discarded.add(key, bytes),
      purge: (key) => void purged.push(key),
      write: async () => {
        await this.write(() => batch.write())
        this.compaction?.discarded(discarded)
        this.compaction?.purged(purged)
      },
    }
  }

  /** Moves pending compactions up to the deadline of `purge`, except for keys under these prefixes. */
  purgeDiscarded(except: readonly string[]): void {
    this.compaction?.hurry(PURGE_WITHIN_MS, (group) => !except.some((prefix) => group.startsWith(prefix)))
  }

  close(): Promise<void> {
    this.compaction?.stop()
    return this.database.close()
  }

  /** Reports a failure or wrong contents to the owner, and returns the error to throw. */
  failure(cause: unknown): Error {
    if (this.database.status !== 'open')
      return new TableClosed('the session table is being rebuilt or closed')
    const error = isDiskFull(cause)
      ? new TableFull(`the disk is full: ${messageOf(cause)}`, { cause })
      : new TableDamaged(`the local table is damaged: ${messageOf(cause)}`, { cause })
    this.onDamage(error)
    return error
  }

  private async write(work: () => Promise<void>): Promise<void> {
    if (this.writeFailure) throw this.writeFailure
    try {
      await work()
    } catch (error) {
      throw (this.writeFailure = this.failure(error))
    }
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
