import { Mutex, Rounds } from '#async'
import { decodeCommit, decodeRow, type ReplacedValue, type StoredEntry } from '#codec'
import { enrich, type Kind, type Session, type Value } from '#domain'
import type { ErasureList } from '../erasure/erasure-list.js'
import { entryOfNotice, maskEntry } from '../erasure/masks.js'
import type { Applied } from '../follower/fold.js'
import {
  readCheckpoint,
  START,
  writeCheckpoint,
  writeBatchMarker,
  type Position,
} from '../sessions/checkpoint.js'
import type { WriteBatch, Store } from '../sessions/store.js'
import { expiryOf, isExpiry, type AuditEntry, type AuditPage } from './audit-entry.js'
import { searchIndex, type Order, type Ref } from './audit-index.js'
import { indexesFor, maskOf, type Selector } from './audit-keys.js'
import { writeBase } from './bases.js'
import { droppedMeanwhile, entryIn, slotAt, slotsBetween } from './blocks.js'
import { rewriteErased, type ErasedSpan } from './erase.js'
import { lastDropped, readRetained, writeRetained, type Retained } from './retained.js'
import { largeValueReader, offsetAt } from './large-values.js'
import { UnwrittenEntries } from './unwritten-entries.js'

/** A function that adds a change to a write batch, or undefined if there is nothing to change. */
type FillBatch = ((batch: WriteBatch) => void) | undefined

/** A writer flushes once this much is unwritten. */
export const FLUSH_BYTES = 1024 * 1024
const PAGE_ENTRIES = 256
const PAGE_BYTES = 256 * 1024
/** The assumed size of a large value that an entry refers to, since its real size is not stored. */
const REFERENCE_BYTES = 16 * 1024

/** One partition's history on disk: each commit that applied, with what it replaced. Queries see what was flushed. */
export class AuditStore {
  /** Reads mask the sessions in this list, whether or not their entries have been rewritten yet. */
  erasures?: ErasureList

  private unwritten = this.noEntries()
  private writing?: UnwrittenEntries
  /** The position of what is on disk. */
  private written: Position
  private readonly writes = new Mutex()
  private readonly flushes = new Rounds(() => this.writes.run(() => this.write()))

  /** Returns undefined if the store has no checkpoint: it is new, or its initial load was interrupted. */
  static async reopen(store: Store): Promise<AuditStore | undefined> {
    const checkpoint = await readCheckpoint(store)
    return checkpoint && new AuditStore(store, checkpoint, checkpoint.serial, checkpoint.erasedUntil)
  }

  constructor(
    readonly store: Store,
    public position: Position = START,
    private serial = 0,
    /** Erasures listed below this offset of the manifests topic have been applied. Saved with the next write. */
    public erasedUntil = 0,
  ) {
    this.written = position
  }

  /** An estimate of the memory that only a flush can free. */
  get unwrittenBytes(): number {
    return this.unwritten.bytes
  }

  get retained(): Retained {
    return readRetained(this.store)
  }

  /** The offset of the last dropped commit that may have had an event of one of these types, or -1. */
  lastDropped(application: string, types?: readonly string[]): number {
    return lastDropped(this.retained, application, types)
  }

  /** Adds a snapshot's rows to an empty audit store. The store is not valid until `startAt` has been called. */
  async addBases(sessions: readonly Session[]): Promise<void> {
    const batch = this.store.batch()
    for (const session of sessions) writeBase(batch, session)
    writeBatchMarker(batch, ++this.serial)
    await batch.write()
  }

  /** Makes the history begin at the position of the snapshot given to `addBases`. `at` is the snapshot's time. */
  async startAt(position: Position, at: number): Promise<void> {
    const batch = this.store.batch()
    writeRetained(batch, { offset: position.next, at, startedAt: position.next, dropped: [] })
    await this.commit(batch, (this.position = position))
  }

  /**
   * Advances to `position`. `commits` must include every commit that applied between the current position and that one.
   */
  extend(commits: readonly Applied[], position: Position): void {
    const { next } = this.position
    if (position.next <= next) return
    for (const applied of commits) if (applied.record.offset >= next) this.unwritten.add(applied)
    this.position = position
  }

  flush(): Promise<void> {
    return this.flushes.join()
  }

  /** Runs `plan`, then writes the change that it returns. No other write can come between the two. */
  rewrite(plan: () => Promise<FillBatch> | FillBatch): Promise<void> {
    return this.writes.run(async () => {
      const fill = await plan()
      if (!fill) return
      const batch = this.store.batch()
      fill(batch)
      await this.commit(batch, this.written)
    })
  }

  /** Removes the principal and the values from all that is stored of a session. */
  async erase(session: ErasedSpan): Promise<void> {
    await this.flush()
    await rewriteErased(this, session)
  }

  /** Returns a generator for each index that the selector needs. Each yields commits by time, then offset. */
  search(selector: Selector, since: number, until: number, order: Order = 'oldest'): AsyncGenerator<Ref>[] {
    const { store } = this
    const mask = maskOf(selector.types)
    return indexesFor(selector).map(async function* (index) {
      // A run is deleted only with its last commit, so it may still list commits that were dropped.
      const first = readRetained(store).offset
      for await (const refs of searchIndex(store, index, since, until, order))
        yield* refs.filter(({ offset, types }) => offset >= first && (types & mask) !== 0)
    })
  }

  storedAt(offset: number): StoredEntry {
    const slot = slotAt(this.store, offset)
    if (!slot) throw droppedMeanwhile()
    return entryIn(this.store, slot)
  }

  entryAt(offset: number, stored = this.storedAt(offset)): AuditEntry {
    const { handle } = stored
    const readLarge = largeValueReader(this.store, handle, offset)
    const mapped = (kind: Kind, list: ReplacedValue[]): Map<string, Value> => {
      const values = new Map<string, Value>()
      for (const { name, value } of list) {
        const found = typeof value === 'number' ? readLarge(kind, name, value) : value
        if (found !== undefined) values.set(name, found)
      }
      return values
    }
    const commit = decodeCommit(stored.record)!
    const before = {
      ...stored,
      attributes: mapped('attribute', stored.attributes),
      notes: mapped('note', stored.notes),
    }
    const expiredAt = stored.state && isExpiry(commit) ? expiryOf(decodeRow(stored.state)) : undefined
    return maskEntry(this.erasures, { handle, offset, commit, events: enrich(before, commit), expiredAt })
  }

  /** A page of commits and erasure notices from offset `from` up to `until`, which the store must have reached. */
  async read(from: number, until: number): Promise<AuditPage> {
    const { entries, next } = await this.readCommits(from, until)
    const notices = this.erasures?.noticesIn(from, next).map(entryOfNotice) ?? []
    return { entries: [...entries, ...notices].sort((a, b) => a.offset - b.offset), next }
  }

  private async readCommits(from: number, until: number): Promise<AuditPage> {
    const entries: AuditEntry[] = []
    let bytes = 0
    for await (const slot of slotsBetween(this.store, from, until)) {
      if (entries.length === PAGE_ENTRIES || bytes > PAGE_BYTES) return { entries, next: slot.offset }
      const stored = entryIn(this.store, slot)
      entries.push(this.entryAt(slot.offset, stored))
      bytes += stored.record.length
      for (const { value } of stored.attributes) if (typeof value === 'number') bytes += REFERENCE_BYTES
    }
    return { entries, next: until }
  }

  private noEntries(): UnwrittenEntries {
    return new UnwrittenEntries(
      (key) =>
        this.unwritten.largeValues.get(key) ??
        this.writing?.largeValues.get(key) ??
        offsetAt(this.store, key),
    )
  }

  private async write(): Promise<void> {
    if (this.position === this.written) return
    const batch = this.store.batch()
    this.writing = this.unwritten
    this.unwritten = this.noEntries()
    this.writing.write(this.store, batch)
    await this.commit(batch, this.position)
    this.writing = undefined
  }

  private async commit(batch: WriteBatch, position: Position): Promise<void> {
    const { erasedUntil } = this
    writeCheckpoint(batch, { ...position, serial: ++this.serial, counts: new Map(), erasedUntil })
    await batch.write()
    this.written = position
  }
}
