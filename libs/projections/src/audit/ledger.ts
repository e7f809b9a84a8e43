import { decodeJournalEntry, decodeRow, encodeRow } from '#codec'
import type { Session } from '#domain'
import { readCheckpoint, START, writeCheckpoint, writeLink, type Position } from '../table/checkpoint.js'
import { sortable } from '../table/keys.js'
import { TableClosed, type Batch, type Store } from '../table/store.js'
import { Rounds } from '../waiting.js'
import { chapterFrom, type Chapter, type Stretch } from './journal.js'
import type { Line } from './tail.js'
import {
  BASES,
  indexesFor,
  JOURNAL,
  KEPT,
  maskOf,
  offsetIn,
  parseRef,
  type Ref,
  type Selector,
} from './trail-keys.js'

/** A ledger holds every commit from this offset on, and can tell every state from this time on. */
export interface Kept {
  offset: number
  at: number
}

/** One partition's history on disk: each commit that applied, with what it replaced. Queries see what was flushed. */
export class Ledger {
  /** An estimate of the memory that only a flush can free. */
  unwrittenBytes = 0

  private batch?: Batch
  private readonly flushes = new Rounds(() => this.write())

  /** Gives undefined for a store that is new, or whose start was cut short. */
  static async reopen(store: Store): Promise<Ledger | undefined> {
    const checkpoint = await readCheckpoint(store)
    return checkpoint && new Ledger(store, checkpoint, checkpoint.serial)
  }

  constructor(
    readonly store: Store,
    public position: Position = START,
    private serial = 0,
  ) {}

  get kept(): Kept {
    const stored = this.store.get(KEPT)
    return stored ? (JSON.parse(stored.toString()) as Kept) : { offset: 0, at: 0 }
  }

  /** Starts an empty ledger at a snapshot, which was taken at the time `at`. */
  async startFrom(pages: AsyncIterable<Session[]>, position: Position, at: number): Promise<void> {
    for await (const sessions of pages) {
      const batch = this.store.batch()
      for (const session of sessions)
        if (!session.ended) batch.put(BASES + session.handle, encodeRow(session))
      writeLink(batch, ++this.serial)
      await batch.write()
    }
    this.position = position
    this.keep({ offset: position.next, at })
    await this.flush()
  }

  /** `lines` must be all that applied from its position, or from before it, up to the new one. */
  extend(lines: readonly Line[], position: Position): void {
    const { next } = this.position
    if (position.next <= next) return
    const batch = this.staged()
    for (const { offset, entry, indexKeys } of lines) {
      if (offset < next) continue
      batch.put(JOURNAL + sortable(offset), entry)
      for (const key of indexKeys) batch.put(key)
      this.unwrittenBytes += entry.length + 100 * indexKeys.length
    }
    this.position = position
  }

  /** The next flush's batch. */
  staged(): Batch {
    return (this.batch ??= this.store.batch())
  }

  keep(kept: Kept): void {
    this.staged().put(KEPT, Buffer.from(JSON.stringify(kept)))
  }

  flush(): Promise<void> {
    return this.flushes.join()
  }

  /** For each index that has to be read, its commits between two times, in the order of time and offset. */
  search(selector: Selector, since: number, until: number): AsyncGenerator<Ref>[] {
    const { store } = this
    const mask = maskOf(selector.types)
    return indexesFor(selector).map(async function* (prefix) {
      for await (const page of store.pages({ gte: prefix + sortable(since), lt: prefix + sortable(until) })) {
        yield* page.map(([key]) => parseRef(key)).filter(({ types }) => (types & mask) !== 0)
      }
    })
  }

  chapter(offset: number): Chapter {
    const entry = this.store.get(JOURNAL + sortable(offset))
    if (!entry) throw new TableClosed('the oldest history was dropped while it was being read')
    return chapterFrom(decodeJournalEntry(entry), offset)
  }

  /** The session's state before the first of its commits that the ledger holds. */
  base(handle: string): Session | undefined {
    const row = this.store.get(BASES + handle)
    return row && decodeRow(row)
  }

  /** A page of the commits between two offsets, both of which it must cover. */
  async read(from: number, until: number): Promise<Stretch> {
    const range = { gte: JOURNAL + sortable(from), lt: JOURNAL + sortable(until) }
    for await (const page of this.store.pages(range)) {
      const chapters = page.map(([key, entry]) => chapterFrom(decodeJournalEntry(entry), offsetIn(key)))
      return { chapters, next: chapters.at(-1)!.offset + 1 }
    }
    return { chapters: [], next: until }
  }

  private async write(): Promise<void> {
    const { batch } = this
    if (!batch) return
    this.batch = undefined
    this.unwrittenBytes = 0
    writeCheckpoint(batch, { ...this.position, serial: ++this.serial, counts: new Map() })
    await batch.write()
  }
}
