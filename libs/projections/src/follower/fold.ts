import { decodeEntry, partitionOf, type Entry } from '#codec'
import { applies, eraseCommit, evolve, type Commit, type Session } from '#domain'
import type { LogRecord } from '#log'
import type { Notice } from '../erasure/erasure-list.js'
import { maskApplied } from '../erasure/masks.js'
import type { SessionTable } from '../sessions/session-table.js'

export interface Applied {
  kind: 'applied'
  record: LogRecord
  commit: Commit
  before: Session | undefined
  after: Session
}

/** The table does not match the log, and must be rebuilt. */
export class Diverged extends Error {}

/** A commit that this process wrote and still has in memory, so that the fold need not decode it. */
export interface OwnCommit {
  handle: string
  commit: Commit
  /** The session after the commit, complete except for its offset. The fold sets that and stores this same object. */
  after: Session | undefined
}

/** An erasure's notice. It exists only to inform listeners: tables are masked from the erasure list instead. */
export interface Erased extends Notice {
  kind: 'erasure'
  record: LogRecord
}

/** What a record did to the table. The follower passes it to its owner's `onFolded`. */
export type Outcome =
  | Applied
  | Erased
  /** The commit lost a race, or is a duplicate. */
  | { kind: 'skipped'; commitId: string }
  | Extract<Entry, { kind: 'barrier' }>
  | { kind: 'tombstone'; handle: string; forgot: boolean }
  | { kind: 'foreign' }

/**
 * Folds the partition's next record into its table. This is the only way in which its sessions change, and it reads
 * no clock and no setting, so every process that has folded up to an offset holds the same state. The one
 * exception is the content of an erased session, which is left out as soon as the erasure is known.
 */
export function fold(
  table: SessionTable,
  record: LogRecord,
  partition: number,
  partitions: number,
  own?: OwnCommit,
): Outcome {
  if (record.offset !== table.next)
    throw new Diverged(`the log jumps from offset ${table.next} to ${record.offset}`)
  const outcome = own ? foldCommit(table, record, own) : foldRecord(table, record, partition, partitions)
  table.advance(record)
  if (outcome.kind !== 'barrier') table.quietFrom = table.next
  return outcome
}

function foldRecord(table: SessionTable, record: LogRecord, partition: number, partitions: number): Outcome {
  const entry = decodeEntry(record)
  if (entry.kind === 'barrier' || entry.kind === 'foreign') return entry
  const { handle } = entry
  if (partitionOf(handle, partitions) !== partition) return { kind: 'foreign' }
  if (entry.kind === 'erasure') {
    const erased: Erased = { kind: 'erasure', erasure: entry.erasure, offset: record.offset, record }
    table.erasures?.heard({ erasure: entry.erasure, offset: record.offset })
    return erased
  }

  if (entry.kind === 'tombstone') {
    const before = table.peek(handle)
    // A tombstone names the offset of the end, so that a late duplicate cannot remove a later incarnation.
    const forgot = before !== undefined && before.ended && before.offset === entry.endedAt
    if (forgot) {
      table.replace(handle, before, undefined)
      table.horizon = Math.max(table.horizon, entry.endedAt)
    }
    return { kind: 'tombstone', handle, forgot }
  }

  return foldCommit(table, record, { handle, commit: entry.commit, after: undefined })
}

function foldCommit(
  table: SessionTable,
  record: LogRecord,
  { handle, commit, after: known }: OwnCommit,
): Outcome {
  const before = table.peek(handle)
  if (!applies(before, commit, { offset: record.offset, horizon: table.horizon }))
    return { kind: 'skipped', commitId: commit.commitId }
  const isErased = table.erasures?.covers(handle, record.offset)
  const after =
    known && !isErased
      ? Object.assign(known, { offset: record.offset })
      : evolve(
          before,
          handle,
          isErased ? eraseCommit(commit) : commit,
          record.offset,
          table.kind === 'serving',
        )
  table.replace(handle, before, after)
  return maskApplied(table.erasures, { kind: 'applied', record, commit, before, after })
}
