import { setTimeout as sleep } from 'node:timers/promises'
import { Mutex } from '#async'
import { slicesOf, union, type KeySpan } from './slices.js'

const AS_BYTES = { keyEncoding: 'buffer' }

/** The part of classic-level that compacting needs. */
export interface Compactable {
  compactRange(start: Buffer, end: Buffer, options: typeof AS_BYTES): Promise<void>
  approximateSize(start: Buffer, end: Buffer, options: typeof AS_BYTES): Promise<number>
}

export interface CompactorOptions {
  database: Compactable
  /** Deletes keys through the owner's write path, so that the owner sees any failure. */
  deleteKeys(keys: Buffer[]): Promise<void>
  /** Deleted keys that share a prefix of this many bytes are tracked as one span. */
  prefixBytes: number
  /** Called with the time of the next compaction, or with `Infinity` once nothing is left to compact. */
  onDue?(at: number): void
}

interface PendingSpan extends KeySpan {
  bytes: number
  dueAt: number
}

/** Covers every key, since each starts with an ASCII character. */
export const ALL_KEYS: KeySpan = { first: Buffer.of(1), last: Buffer.of(0xff) }

const NO_KEY = Buffer.of(0)
/** No real key ends in these bytes, so deleting a key that does is harmless. */
const MARKER_SUFFIX = Buffer.alloc(16, 0xff)
const CHECK_MS = 1000
const READER_POLL_MS = 50
const QUIET_MS = 10_000
const RETRY_MS = 10_000
const MIN_GARBAGE_BYTES = 256 * 1024

/** LevelDB compacts on one thread for the whole process, so a second caller would only block a worker thread. */
const compactions = new Mutex()

/**
 * Removes deleted and overwritten values from a LevelDB's files. By itself LevelDB does that only when later writes
 * happen to push them out, so a database that has gone quiet keeps them for good. The owner reports each span of keys
 * that it has deleted from, and only those spans are compacted. With none, not even a timer runs.
 */
export class Compactor {
  private readonly pending = new Map<string, PendingSpan>()
  private readonly readers = new Set<object>()
  private readonly stopping = new AbortController()
  /** Random jitter, so that the databases of a cluster do not all compact at the same moment. */
  private readonly phase = Math.random()
  private dueAt = Infinity
  private deletedAt = 0
  private running?: Promise<void>

  constructor(private readonly options: CompactorOptions) {}

  /**
   * Reports values that a completed write deleted or overwrote, with their estimated size. Their compaction starts
   * within `withinMs`, and reports with the same `withinMs` share a compaction. The spans of one `group` are merged,
   * along with all the keys between them. The default group is the key prefix.
   */
  deleted(span: KeySpan, withinMs: number, bytes = 0, group?: string): void {
    const now = (this.deletedAt = Date.now())
    const dueAt = withinMs > 0 ? (Math.ceil(now / withinMs - this.phase) + this.phase) * withinMs : now
    this.add({ first: span.first, last: span.last, bytes, dueAt }, group)
  }

  /** Moves the pending compactions of the groups that pass `test` forward, to start within `withinMs`. */
  hurry(withinMs: number, test: (group: string) => boolean): void {
    for (const [group, span] of this.pending) if (test(group)) this.deleted(span, withinMs, 0, group)
  }

  /** Schedules a compaction for deletions that an earlier run of the process left uncompacted. */
  schedule(span: KeySpan, dueAt: number): void {
    this.add({ ...span, bytes: 0, dueAt })
  }

  /**
   * An open iterator or snapshot keeps the values that it can see on disk. Call this on opening one, and call the
   * returned function after closing it.
   */
  reading(): () => void {
    const reader = {}
    this.readers.add(reader)
    return () => void this.readers.delete(reader)
  }

  /** Cancels pending compactions. Closing the database still waits for the slice that is being compacted. */
  stop(): void {
    this.stopping.abort()
  }

  private add(span: PendingSpan, prefix = span.first.toString('latin1', 0, this.options.prefixBytes)): void {
    const known = this.pending.get(prefix)
    const { first, last } = known ? union(known, span) : span
    const dueAt = Math.min(known?.dueAt ?? Infinity, span.dueAt)
    this.pending.set(prefix, { first, last, bytes: (known?.bytes ?? 0) + span.bytes, dueAt })
    if (dueAt < this.dueAt) this.setDue(dueAt)
    this.running ??= this.run()
  }

  private setDue(at: number): void {
    if (this.stopping.signal.aborted) return
    this.dueAt = at
    this.options.onDue?.(at)
  }

  private async run(): Promise<void> {
    for (let pauseMs = CHECK_MS; ;) {
      try {
        await this.pause(pauseMs)
        await this.compactDue()
        pauseMs = CHECK_MS
      } catch {
        // The owner has seen the failure through `deleteKeys`, or is closing the database.
        pauseMs = RETRY_MS
      }
      if (this.pending.size === 0 || this.stopping.signal.aborted) break
    }
    this.running = undefined
  }

  private async compactDue(): Promise<void> {
    const until = (await this.isQuietAndWasteful()) ? Infinity : Date.now()
    if (this.dueAt > until) return
    const due = [...this.pending].filter(([, { dueAt }]) => dueAt <= until)
    for (const [prefix] of due) this.pending.delete(prefix)
    try {
      await this.compact(due.map(([, span]) => span))
    } catch (error) {
      for (const [prefix, span] of due) this.add(span, prefix)
      throw error
    }
    this.setDue([...this.pending.values()].reduce((first, { dueAt }) => Math.min(first, dueAt), Infinity))
  }

  /** Whether to compact early to free space: writes have stopped, and much of the database may be garbage. */
  private async isQuietAndWasteful(): Promise<boolean> {
    if (Date.now() - this.deletedAt < QUIET_MS) return false
    let garbage = 0
    for (const { bytes } of this.pending.values()) garbage += bytes
    return garbage >= MIN_GARBAGE_BYTES && garbage >= (await this.sizeOf(ALL_KEYS)) / 4
  }

  private async compact(spans: KeySpan[]): Promise<void> {
    await this.outwaitReaders()
    await this.flush()
    for (const slice of await slicesOf(spans, (span) => this.sizeOf(span))) {
      // LevelDB rewrites a file of its last level only to merge a newer file into it, and such a file may hold both a
      // value and its deletion. Deleting a key at each end of the slice makes a newer file that overlaps them all.
      const ends = [markerBefore(slice.first), Buffer.concat([slice.last, MARKER_SUFFIX])] as const
      await this.options.deleteKeys([...ends])
      await this.compactRange(...ends)
    }
    // Files that were being read when they were replaced stay until the next compaction.
    await this.outwaitReaders()
    await this.flush()
    // `compactRange` never reports a failure, but the next write does, so make a harmless write.
    await this.options.deleteKeys([MARKER_SUFFIX])
  }

  /** Turns the write-ahead log into a table, and deletes the files that are no longer in use. */
  private flush(): Promise<void> {
    return this.compactRange(NO_KEY, NO_KEY)
  }

  private compactRange(first: Buffer, last: Buffer): Promise<void> {
    return compactions.run(async () => {
      this.stopping.signal.throwIfAborted()
      const start = performance.now()
      await this.options.database.compactRange(first, last, AS_BYTES)
      // Pausing for as long as the compaction took leaves half of LevelDB's background thread to ordinary writes.
      await sleep(performance.now() - start, undefined, { ref: false })
    })
  }

  private async outwaitReaders(): Promise<void> {
    for (const reader of [...this.readers]) while (this.readers.has(reader)) await this.pause(READER_POLL_MS)
  }

  private sizeOf({ first, last }: KeySpan): Promise<number> {
    return this.options.database.approximateSize(first, last, AS_BYTES)
  }

  private pause(ms: number): Promise<void> {
    return sleep(ms, undefined, { signal: this.stopping.signal, ref: false })
  }
}

/** Returns a marker key that sorts just before `key`. */
function markerBefore(key: Buffer): Buffer {
  const at = key.findLastIndex((byte) => byte > 0)
  return Buffer.concat([key.subarray(0, at), Buffer.of(key[at]! - 1), MARKER_SUFFIX])
}
