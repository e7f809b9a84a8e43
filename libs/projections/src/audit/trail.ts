import { decodeCommit, decodeJournalEntry, decodeRow, encodeJournalEntry, encodeRow } from '#codec'
import { evolve, priorOf, type Session } from '#domain'
import type { Applied } from '../fold.js'
import { Follower, type FollowerOptions } from '../follower.js'
import type { TableOptions } from '../table-loader.js'
import { sortable, under } from '../table/keys.js'
import type { SessionTable } from '../table/session-table.js'
import { TableClosed, type Batch } from '../table/store.js'
import { sleep } from '../waiting.js'
import { chapterFrom, type Chapter, type Stretch } from './journal.js'
import {
  BASES,
  indexesFor,
  JOURNAL,
  KEPT,
  maskOf,
  parseRef,
  trailKeys,
  type Ref,
  type Selector,
} from './trail-keys.js'

export interface TrailOptions
  extends Omit<TableOptions, 'name' | 'kind' | 'start'>, Pick<FollowerOptions, 'mustWait'> {
  /** Commits from before this time are dropped. */
  cutoff(): number
}

/** The trail holds every commit from this offset on, and can tell every state from this time on. */
export interface Kept {
  offset: number
  at: number
}

/** Nobody waits for the trail as a rule, so it reads this seldom, in few large batches. */
const REST_MS = 200
const PRUNE_MS = 10_000
const PRUNE_COMMITS = 2000

/**
 * One partition's audit trail: each commit that applied, with what it replaced. It folds the log for itself,
 * from the base snapshot on, so it is the same on every node and no acknowledgement waits for it.
 */
export class Trail {
  readonly follower: Follower

  private recorded = false
  private resting = new AbortController()
  private pruneAt = 0

  constructor(private readonly options: TrailOptions) {
    this.follower = new Follower({
      ...options,
      name: 'audit',
      kind: 'bare',
      start: 'base',
      onRow: (batch, session) =>
        void (session.ended || batch.put(BASES + session.handle, encodeRow(session))),
      onSnapshot: (batch, { next, at }) => writeKept(batch, { offset: next, at }),
      onFolded: (outcome, table) => void (outcome.kind === 'applied' && this.record(table, outcome)),
      onBatch: (table) => this.rest(table),
    })
  }

  get kept(): Kept {
    const stored = this.follower.table.store.get(KEPT)
    return stored ? (JSON.parse(stored.toString()) as Kept) : { offset: 0, at: 0 }
  }

  /** Resolves once the queries below see every record under `offset`. */
  async cover(offset: number): Promise<void> {
    const reached = this.follower.reach(offset)
    this.recorded = false
    this.resting.abort()
    await reached
    await this.follower.table.flush()
  }

  /** For each index that has to be read, its commits between two times, in the order of time and offset. */
  search(selector: Selector, since: number, until: number): AsyncGenerator<Ref>[] {
    const { store } = this.follower.table
    const mask = maskOf(selector.types)
    return indexesFor(selector).map(async function* (prefix) {
      for await (const page of store.pages({ gte: prefix + sortable(since), lt: prefix + sortable(until) })) {
        yield* page.map(([key]) => parseRef(key)).filter(({ types }) => (types & mask) !== 0)
      }
    })
  }

  chapter(offset: number): Chapter {
    const entry = this.follower.table.store.get(JOURNAL + sortable(offset))
    if (!entry) throw new TableClosed('the oldest history was dropped while it was being read')
    return chapterFrom(decodeJournalEntry(entry), offset)
  }

  /** The session's state before the first of its commits that the trail holds. */
  base(handle: string): Session | undefined {
    const row = this.follower.table.store.get(BASES + handle)
    return row && decodeRow(row)
  }

  /** A page of the commits between two offsets, both of which it must cover. */
  async read(from: number, until: number): Promise<Stretch> {
    const range = { gte: JOURNAL + sortable(from), lt: JOURNAL + sortable(until) }
    for await (const page of this.follower.table.store.pages(range)) {
      const chapters = page.map(([key, entry]) => chapterFrom(decodeJournalEntry(entry), offsetIn(key)))
      return { chapters, next: chapters.at(-1)!.offset + 1 }
    }
    return { chapters: [], next: until }
  }

  stop(): Promise<void> {
    this.resting.abort()
    return this.follower.stop()
  }

  private record(table: SessionTable, { record, commit, before, after: { handle } }: Applied): void {
    const entry = encodeJournalEntry({ handle, record: record.value!, prior: priorOf(before, commit) })
    const keys = trailKeys(handle, record.offset, commit, before?.principal ?? null)
    const batch = table.staged(entry.length + 100 * keys.length)
    batch.put(JOURNAL + sortable(record.offset), entry)
    for (const key of keys) batch.put(key)
    this.recorded = true
  }

  private async rest(table: SessionTable): Promise<void> {
    const { recorded, follower } = this
    this.recorded = false
    if (performance.now() >= this.pruneAt) await this.prune(table)
    if (!recorded || follower.isAwaited || follower.next < follower.end) return
    this.resting = new AbortController()
    // All partitions wake together, and so share their next read.
    await sleep(REST_MS - (performance.now() % REST_MS), this.resting.signal)
  }

  /** Folds the oldest commits into their sessions' bases, so that every later state can still be told. */
  private async prune(table: SessionTable): Promise<void> {
    const cutoff = this.options.cutoff()
    const bases = new Map<string, Session>()
    const dropped: string[] = []
    let commits = 0
    let last = 0
    for await (const [key, entry] of table.store.entries(under(JOURNAL, sortable(this.kept.offset)), {
      size: 64,
    })) {
      const { handle, record, prior } = decodeJournalEntry(entry)
      const commit = decodeCommit(record)!
      if (commit.at >= cutoff || commits === PRUNE_COMMITS) break
      commits++
      last = offsetIn(key)
      const before = commit.seq === 1 ? undefined : (bases.get(handle) ?? this.base(handle))
      bases.set(handle, evolve(before, handle, commit, last, false))
      dropped.push(key, ...trailKeys(handle, last, commit, prior.principal))
    }
    this.pruneAt = commits === PRUNE_COMMITS ? 0 : performance.now() + PRUNE_MS
    if (commits === 0) return

    const batch = table.staged(0)
    for (const key of dropped) batch.delete(key)
    for (const [handle, base] of bases) {
      if (base.ended) batch.delete(BASES + handle)
      else batch.put(BASES + handle, encodeRow(base))
    }
    writeKept(batch, { offset: last + 1, at: Math.max(cutoff, this.kept.at) })
    await table.flush()
  }
}

function writeKept(batch: Batch, kept: Kept): void {
  batch.put(KEPT, Buffer.from(JSON.stringify(kept)))
}

function offsetIn(key: string): number {
  return Number.parseInt(key.slice(JOURNAL.length), 16)
}
