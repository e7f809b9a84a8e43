import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { ALL_KEYS, Compactor } from '#log'
import type { Database } from './disk.js'

/** A file in each table's folder. It holds the time of the next compaction, in ms since 1970, or `Infinity`. */
const DUE_FILE = 'COMPACTION'
/** Covers a key's type letter, a slash, and for a row the first two digits of its handle. */
const PREFIX_BYTES = 4
export const PURGE_WITHIN_MS = 20_000
/** Purged keys are grouped by a longer prefix, so that their early compaction covers little else. */
const PURGE_PREFIX_BYTES = 12

/** The keys that one batch discards, as one span for each prefix. They are ASCII, so they sort as their bytes do. */
export class DiscardedKeys {
  readonly spans = new Map<string, { first: string; last: string; bytes: number }>()

  add(key: string, valueBytes: number): void {
    const prefix = key.slice(0, PREFIX_BYTES)
    let span = this.spans.get(prefix)
    if (!span) this.spans.set(prefix, (span = { first: key, last: key, bytes: 0 }))
    if (key < span.first) span.first = key
    if (key > span.last) span.last = key
    span.bytes += key.length + valueBytes
  }
}

/** Compacts the keys that a table has discarded. The due time is kept in a file, so it survives a restart. */
export class TableCompaction extends Compactor {
  constructor(
    database: Database,
    private readonly withinMs: number,
    deleteKeys: (keys: Buffer[]) => Promise<void>,
  ) {
    const folder = database.location
    super({ database, deleteKeys, prefixBytes: PREFIX_BYTES, onDue: (at) => writeDue(folder, at) })
    // The file does not say which keys the last run discarded, so compact all of them.
    const dueAt = readDue(folder)
    if (dueAt !== Infinity) this.schedule(ALL_KEYS, Math.min(dueAt, Date.now() + withinMs))
  }

  discarded({ spans }: DiscardedKeys): void {
    for (const { first, last, bytes } of spans.values())
      this.deleted({ first: Buffer.from(first), last: Buffer.from(last) }, this.withinMs, bytes)
  }

  purged(keys: readonly string[]): void {
    const withinMs = Math.min(this.withinMs, PURGE_WITHIN_MS)
    for (const text of keys) {
      const key = Buffer.from(text)
      this.deleted({ first: key, last: key }, withinMs, 0, text.slice(0, PURGE_PREFIX_BYTES))
    }
  }
}

/** Records that a newly created table has nothing to compact. */
export function markCompacted(folder: string): void {
  writeDue(folder, Infinity)
}

/** If the file is missing or cut short, the compaction is due at once. */
function readDue(folder: string): number {
  try {
    return Number(readFileSync(join(folder, DUE_FILE), 'utf8')) || 0
  } catch {
    return 0
  }
}

function writeDue(folder: string, at: number): void {
  try {
    writeFileSync(join(folder, DUE_FILE), String(Math.floor(at)))
  } catch {
    // On a full disk the file is left empty, which only brings the compaction forward.
  }
}
