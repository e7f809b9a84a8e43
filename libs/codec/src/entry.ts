// The records of the events topic. All four kinds are permanent.
import { hash } from 'node:crypto'
import type { Commit, Erasure } from '#domain'
import { RecordSchema } from './envelope.js'
import { decodeErasure } from './erasure.js'
import { readCommit1 } from './format-1.js'

export interface RawRecord {
  key: Buffer | null
  value: Buffer | null
  headers?: Record<string, string>
}

export interface LeaseClaim {
  /** How long the lease lasts. Zero ends the writer's lease, if it has one. */
  leaseMs: number
  /** The offset that the writer had folded up to. */
  basis: number
}

export type Entry =
  | { kind: 'commit'; handle: string; commit: Commit }
  /**
   * A barrier changes no session. Once its writer has read it back, the writer has folded every write that was
   * acknowledged before the barrier was sent. It also takes, renews or ends a read lease.
   */
  | ({ kind: 'barrier'; commitId: string } & LeaseClaim)
  | { kind: 'tombstone'; handle: string; endedAt: number }
  | { kind: 'erasure'; handle: string; erasure: Erasure }
  | { kind: 'foreign' }

/** A tombstone's header. It holds the offset of the commit that ended the session, in decimal. */
const ENDED_AT = 'sojourn-ended-at'
const HANDLE = /^[0-9a-f]{32}$/
const FOREIGN: Entry = { kind: 'foreign' }

const commits = new RecordSchema<Commit>('commit.v2', readCommit1)

export function commitRecord(handle: string, commit: Commit): RawRecord {
  return { key: Buffer.from(handle, 'latin1'), value: commits.encode(commit) }
}

/** A barrier is stored as a commit with no steps. It belongs to no session, so its `seq` is free for a lease's length. */
export function barrierRecord(commitId: string, at: number, claim?: LeaseClaim): RawRecord {
  const { leaseMs: seq = 0, basis = 0 } = claim ?? {}
  return { key: null, value: commits.encode({ commitId, application: '', seq, basis, at, steps: [] }) }
}

export function tombstoneRecord(handle: string, endedAt: number): RawRecord {
  return { key: Buffer.from(handle, 'latin1'), value: null, headers: { [ENDED_AT]: String(endedAt) } }
}

/** Throws only `UnknownFormat`. Any other bytes that cannot be decoded are a `foreign` entry. */
export function decodeEntry({ key, value, headers }: RawRecord): Entry {
  const commit = decodeCommit(value)
  if (commit?.steps.length === 0)
    return { kind: 'barrier', commitId: commit.commitId, leaseMs: commit.seq, basis: commit.basis }
  const handle = key?.toString('latin1') ?? ''
  if (!HANDLE.test(handle)) return FOREIGN
  if (commit) return { kind: 'commit', handle, commit }
  const erasure = decodeErasure(value)
  if (erasure?.handle === handle) return { kind: 'erasure', handle, erasure }
  const endedAt = headers?.[ENDED_AT] ?? ''
  return value === null && /^\d{1,15}$/.test(endedAt)
    ? { kind: 'tombstone', handle, endedAt: Number(endedAt) }
    : FOREIGN
}

export function decodeCommit(value: Buffer | null): Commit | undefined {
  return commits.decode(value)
}

/** A hash that distinguishes a record from one that a re-created or truncated log has at the same offset. */
export function hashOf({ key, value, headers }: RawRecord): string {
  const parts = [key, value, Buffer.from(headers?.[ENDED_AT] ?? '')].filter((part) => part !== null)
  return hash('sha256', Buffer.concat(parts), 'hex').slice(0, 32)
}
