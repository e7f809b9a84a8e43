import { Mutex, Rounds } from '#async'
import { decodeRow, encodeRow, hashOf } from '#codec'
import type { Session } from '#domain'
import type { LogRecord } from '#log'
import type { ErasureList } from '../erasure/erasure-list.js'
import { maskSession, type maskBase } from '../erasure/masks.js'
import { weigh, type SessionCache } from './cache.js'
import { UnwrittenRows } from './unwritten-rows.js'
import {
  readCheckpoint,
  START,
  writeCheckpoint,
  writeBatchMarker,
  type Checkpoint,
  type Counts,
  type Position,
} from './checkpoint.js'
import { withoutEndedValues } from './ended.js'
import { changedIndexKeys, indexKeys, ROWS, type Schedule } from './keys.js'
import { LeaseHolders, UNKNOWN_HOLDER } from './lease-holders.js'
import type { Snapshot, Store } from './store.js'

const ERASURES_PER_BATCH = 256

/** `serving` tables answer callers. A `following` one only follows the log, so it keeps no indexes and no command ids. */
export type TableKind = 'serving' | 'following'

export interface TableTraits {
  kind: TableKind
  cache: SessionCache
  /** Whether a scavenger sweeps the table. It then also keeps the `passivation` and `end` indexes. */
  isSwept?: boolean
  /** Stores the row of an ended session without its values. Must be off for a backup, whose digests cover them. */
  dropsEndedValues?: boolean
  /** The sessions whose principal and values the table leaves out. */
  erasures?: ErasureList
  /** Whether other processes write to the log, and so may hold read leases. */
  isShared?: boolean
  /** Times the leases. Default: `performance.now`. */
  stopwatch?: () => number
  /** The write of each checkpoint waits for this, which must not reject. */
  beforeWrite?(this: void): Promise<unknown>
}

/**
 * One partition's sessions: memory over LevelDB. The fold changes memory, and `flush` writes rows, indexes,
 * counts and the checkpoint in one batch, so whatever a crash leaves is the state at some offset.
 */
export class SessionTable {
  readonly kind: TableKind
  readonly isSwept: boolean
  next: number
  horizon: number
  logBytes: number
  /** From this offset on the log is known to hold only barriers. */
  quietFrom: number
  readonly counts: Map<string, Counts>
  readonly erasures?: ErasureList
  readonly holders: LeaseHolders

  private readonly isShared: boolean
  private readonly cache: SessionCache
  private readonly beforeWrite: TableTraits['beforeWrite']
  private readonly dropsEndedValues: boolean
  private serial: number
  /** The last record, or its hash. It is hashed only when `position` is read. */
  private last: LogRecord | string
  private changes = new UnwrittenRows()
  private writing = new UnwrittenRows()
  private writtenNext: number
  private erasedUntil: number
  private readonly writes = new Mutex()
  private readonly flushes = new Rounds(() => this.writes.run(() => this.write()))

  constructor(
    readonly store: Store,
    {
      kind,
      cache,
      beforeWrite,
      erasures,
      stopwatch,
      dropsEndedValues = false,
      isSwept = false,
      isShared = false,
    }: TableTraits,
    checkpoint: Checkpoint = {
      ...START,
      serial: 0,
      counts: new Map(),
      erasedUntil: erasures?.next,
      holders: [],
    },
  ) {
    this.erasures = erasures
    this.erasedUntil = checkpoint.erasedUntil ?? 0
    this.kind = kind
    this.isSwept = isSwept
    this.cache = cache
    this.beforeWrite = beforeWrite
    this.dropsEndedValues = dropsEndedValues
    this.next = this.writtenNext = checkpoint.next
    this.quietFrom = checkpoint.quietFrom ?? checkpoint.next
    this.isShared = isShared
    this.holders = new LeaseHolders(stopwatch)
    if (isShared) for (const holding of checkpoint.holders ?? [UNKNOWN_HOLDER]) this.holders.add(holding)
    this.last = checkpoint.lastHash
    this.horizon = checkpoint.horizon
    this.logBytes = checkpoint.logBytes
    this.counts = checkpoint.counts
    this.serial = checkpoint.serial
  }

  get position(): Position {
    if (typeof this.last !== 'string') this.last = hashOf(this.last)
    return { next: this.next, lastHash: this.last, horizon: this.horizon, logBytes: this.logBytes }
  }

  /** Counts as a use, and brings the session into memory. */
  get(handle: string): Session | undefined {
    const cached = this.cache.get(handle)
    if (cached) {
      this.cache.hits++
      return cached
    }
    const session = this.load(handle)
    if (session) {
      this.cache.misses++
      this.cache.offer(session)
    }
    return session
  }

  /** Like `get`, but neither counts as a use nor caches the session. */
  peek(handle: string): Session | undefined {
    return this.cache.peek(handle) ?? this.load(handle)
  }

  /** An estimate of the memory that only a flush can free. */
  get unwrittenBytes(): number {
    return this.changes.bytes
  }

  /** Whether an unflushed row, which the indexes on disk do not show yet, may be due by `until`. */
  hasUnwrittenDue(schedule: Schedule, until: number): boolean {
    return Math.min(this.changes.earliest[schedule], this.writing.earliest[schedule]) <= until
  }

  /** Only the fold may call this. `before` is the table's present row. An undefined `current` removes the row. */
  replace(handle: string, before: Session | undefined, current: Session | undefined): void {
    const bytes = current ? weigh(current) : 0
    this.changes.add(handle, before, current, bytes)
    this.count(before, -1)
    this.count(current, 1)
    if (current) this.cache.offer(current, bytes)
    else this.cache.drop(handle)
  }

  /** Only the fold may call this. */
  advance(record: LogRecord): void {
    this.next = record.offset + 1
    this.last = record
    this.logBytes += (record.key?.length ?? 0) + (record.value?.length ?? 0)
  }

  /** Resolves once LevelDB holds everything that was folded before the call. */
  flush(): Promise<void> {
    return this.flushes.join()
  }

  /** Flushes, then calls `read` with a LevelDB snapshot and the checkpoint in it. The fold continues meanwhile. */
  async readAtCheckpoint<T>(read: (checkpoint: Checkpoint, snapshot: Snapshot) => Promise<T>): Promise<T> {
    await this.flush()
    return this.store.withSnapshot(async (snapshot) =>
      read(
        (await readCheckpoint(this.store, snapshot)) ?? { ...START, serial: 0, counts: new Map() },
        snapshot,
      ),
    )
  }

  /** Adds a snapshot's rows to an empty table. The table is not valid until `loaded` has written a checkpoint. */
  async fill(rows: readonly Buffer[], mask: typeof maskBase = maskSession): Promise<void> {
    const batch = this.store.batch()
    for (const row of rows) {
      const stored = decodeRow(row)
      const session = mask(this.erasures, stored)
      this.count(session, 1)
      batch.put(ROWS + session.handle, session.ended || session !== stored ? this.rowOf(session) : row)
      if (this.kind === 'serving') for (const key of indexKeys(session, this.isSwept)) batch.put(key)
    }
    writeBatchMarker(batch, ++this.serial)
    await batch.write()
  }

  loaded({ next, lastHash, horizon, logBytes }: Position): Promise<void> {
    Object.assign(this, { next, quietFrom: next, last: lastHash, horizon, logBytes })
    if (this.isShared) this.holders.add(UNKNOWN_HOLDER)
    return this.flush()
  }

  /**
   * Masks the rows of newly erased sessions that were folded before the erasure was known, and schedules a compaction
   * to remove the old rows from the files. It writes no checkpoint, so it is safe at any point of the fold.
   */
  async removeErased(): Promise<void> {
    const { erasures } = this
    if (!erasures) return
    const { next } = erasures
    const handles = erasures.since(this.erasedUntil).map(({ erasure }) => erasure.handle)
    while (handles.length > 0) await this.writes.run(() => this.mask(handles.splice(0, ERASURES_PER_BATCH)))
    this.erasedUntil = next
  }

  private async mask(handles: readonly string[]): Promise<void> {
    const batch = this.store.batch()
    for (const handle of handles) {
      batch.purge(ROWS + handle)
      const stored = this.stored(handle)
      const masked = maskSession(this.erasures, stored)
      if (!masked || masked === stored) continue
      batch.put(ROWS + handle, encodeRow(masked))
      for (const key of changedIndexKeys(stored, masked, this.isSwept).removed) batch.delete(key)
    }
    await batch.write()

    for (const handle of handles) {
      this.cache.drop(handle)
      const change = this.changes.rows.get(handle)
      if (!change) continue
      change.stored = maskSession(this.erasures, change.stored)
      change.current = maskSession(this.erasures, change.current)
    }
  }

  private load(handle: string): Session | undefined {
    const change = this.changes.rows.get(handle) ?? this.writing.rows.get(handle)
    return change ? change.current : this.stored(handle)
  }

  private stored(handle: string): Session | undefined {
    const row = this.store.get(ROWS + handle)
    try {
      return row && decodeRow(row)
    } catch (error) {
      throw this.store.failure(error)
    }
  }

  private async write(): Promise<void> {
    // Even an empty partition gets a checkpoint, which tells it from one that was never loaded.
    if (this.next === this.writtenNext && this.serial > 0) return
    const batch = this.store.batch()
    this.writing = this.changes
    this.changes = new UnwrittenRows()
    this.writtenNext = this.next

    for (const [handle, { stored, current }] of this.writing.rows) {
      if (current) batch.put(ROWS + handle, this.rowOf(current))
      else batch.delete(ROWS + handle)
      if (stored) batch.discard(ROWS + handle, weigh(stored))
      if (this.kind === 'following') continue
      const { removed, added } = changedIndexKeys(stored, current, this.isSwept)
      for (const key of removed) {
        batch.delete(key)
        batch.discard(key)
      }
      for (const key of added) batch.put(key)
    }
    const { counts, isSwept, erasedUntil, quietFrom } = this
    const state = { counts, isSwept, erasedUntil, quietFrom, holders: this.holders.saved }
    writeCheckpoint(batch, { ...this.position, ...state, serial: ++this.serial })
    await this.beforeWrite?.()
    await batch.write()
    this.writing = new UnwrittenRows()
  }

  private rowOf(session: Session): Buffer {
    return encodeRow(this.dropsEndedValues ? withoutEndedValues(session) : session)
  }

  private count(session: Session | undefined, by: 1 | -1): void {
    if (!session || session.ended) return
    let counts = this.counts.get(session.application)
    if (!counts) this.counts.set(session.application, (counts = { live: 0, passivated: 0 }))
    counts.live += by
    if (session.passivated) counts.passivated += by
  }
}
