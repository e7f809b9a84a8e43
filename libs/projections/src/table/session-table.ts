import { decodeRow, encodeRow, hashOf } from '#codec'
import type { Session } from '#domain'
import type { LogRecord } from '#log'
import { Rounds } from '../waiting.js'
import { weigh, type SessionCache } from './cache.js'
import {
  readCheckpoint,
  START,
  writeCheckpoint,
  writeLink,
  type Checkpoint,
  type Counts,
  type Position,
} from './checkpoint.js'
import { indexKeys, ROWS } from './keys.js'
import type { Batch, Snapshot, Store } from './store.js'

/** `serving` tables answer callers. A `bare` one only follows the log, so it keeps no indexes and no command ids. */
export type TableKind = 'serving' | 'bare'

interface Change {
  /** What LevelDB holds once the batches before this change's are written. */
  stored: Session | undefined
  current: Session | undefined
  bytes: number
}

/**
 * One partition's sessions: memory over LevelDB. The fold changes memory, and `flush` writes rows, indexes,
 * counts and the checkpoint in one batch, so whatever a crash leaves is the state at some offset.
 */
export class SessionTable {
  next: number
  horizon: number
  logBytes: number
  readonly counts: Map<string, Counts>
  /** An estimate of the memory that only a flush can free. */
  unwrittenBytes = 0

  private serial: number
  /** The last record, or its hash. Hashing waits until somebody asks. */
  private last: LogRecord | string
  private changes = new Map<string, Change>()
  private writing = new Map<string, Change>()
  private batch?: Batch
  private writtenNext: number
  private readonly flushes = new Rounds(() => this.write())

  constructor(
    readonly store: Store,
    private readonly cache: SessionCache,
    readonly kind: TableKind,
    checkpoint: Checkpoint = { ...START, serial: 0, counts: new Map() },
  ) {
    this.next = this.writtenNext = checkpoint.next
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
    const resident = this.cache.get(handle)
    if (resident) {
      this.cache.hits++
      return resident
    }
    const session = this.load(handle)
    if (session) {
      this.cache.misses++
      this.cache.offer(session)
    }
    return session
  }

  /** Leaves memory as it is. */
  peek(handle: string): Session | undefined {
    return this.cache.peek(handle) ?? this.load(handle)
  }

  /** The rows that LevelDB and its indexes do not know yet. */
  *unwritten(): Generator<Session> {
    for (const changes of [this.writing, this.changes])
      for (const { current } of changes.values()) if (current) yield current
  }

  /** For the fold alone. `before` is what the table held, and no `current` removes the row. */
  replace(handle: string, before: Session | undefined, current: Session | undefined): void {
    const bytes = current ? weigh(current) : 0
    const change = this.changes.get(handle)
    this.changes.set(handle, { stored: change ? change.stored : before, current, bytes })
    this.unwrittenBytes += bytes - (change?.bytes ?? 0)
    this.count(before, -1)
    this.count(current, 1)
    if (current) this.cache.offer(current, bytes)
    else this.cache.drop(handle)
  }

  /** For the fold alone. */
  advance(record: LogRecord): void {
    this.next = record.offset + 1
    this.last = record
    this.logBytes += (record.key?.length ?? 0) + (record.value?.length ?? 0)
  }

  /** The next flush's batch, for a projection that keeps its own keys in step with the table. */
  staged(bytes: number): Batch {
    this.unwrittenBytes += bytes
    return (this.batch ??= this.store.batch())
  }

  /** Resolves once LevelDB holds everything that was folded before the call. */
  flush(): Promise<void> {
    return this.flushes.join()
  }

  /** Reads LevelDB as it is at one checkpoint, no older than the call, while the fold goes on. */
  async frozen<T>(read: (checkpoint: Checkpoint, snapshot: Snapshot) => Promise<T>): Promise<T> {
    await this.flush()
    const snapshot = this.store.snapshot()
    try {
      return await read(
        (await readCheckpoint(this.store, snapshot)) ?? { ...START, serial: 0, counts: new Map() },
        snapshot,
      )
    } finally {
      await snapshot.close()
    }
  }

  /** Adds a snapshot's rows to an empty table. Without the checkpoint of `loaded`, they count for nothing. */
  async fill(rows: readonly Buffer[], also?: (batch: Batch, session: Session) => void): Promise<void> {
    const batch = this.store.batch()
    for (const row of rows) {
      const session = decodeRow(row)
      this.count(session, 1)
      batch.put(ROWS + session.handle, row)
      if (this.kind === 'serving') for (const key of indexKeys(session)) batch.put(key)
      also?.(batch, session)
    }
    writeLink(batch, ++this.serial)
    await batch.write()
  }

  loaded({ next, lastHash, horizon, logBytes }: Position): Promise<void> {
    Object.assign(this, { next, last: lastHash, horizon, logBytes })
    return this.flush()
  }

  private load(handle: string): Session | undefined {
    const change = this.changes.get(handle) ?? this.writing.get(handle)
    if (change) return change.current
    const row = this.store.get(ROWS + handle)
    try {
      return row && decodeRow(row)
    } catch (error) {
      throw this.store.failure(error)
    }
  }

  private async write(): Promise<void> {
    if (this.next === this.writtenNext && !this.batch) return
    const batch = this.batch ?? this.store.batch()
    this.batch = undefined
    this.writing = this.changes
    this.changes = new Map()
    this.unwrittenBytes = 0
    this.writtenNext = this.next

    for (const [handle, { stored, current }] of this.writing) {
      if (current) batch.put(ROWS + handle, encodeRow(current))
      else batch.delete(ROWS + handle)
      if (this.kind === 'bare') continue
      const [was, is] = [indexKeys(stored), indexKeys(current)]
      for (const key of was) if (!is.includes(key)) batch.delete(key)
      for (const key of is) if (!was.includes(key)) batch.put(key)
    }
    writeCheckpoint(batch, { ...this.position, serial: ++this.serial, counts: this.counts })
    await batch.write()
    this.writing = new Map()
  }

  private count(session: Session | undefined, by: 1 | -1): void {
    if (!session || session.ended) return
    let counts = this.counts.get(session.application)
    if (!counts) this.counts.set(session.application, (counts = { live: 0, passivated: 0 }))
    counts.live += by
    if (session.passivated) counts.passivated += by
  }
}
