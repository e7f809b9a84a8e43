import { enrich, beforeImageOf, expiresAt, type Commit, type EnrichedEvent, type Session } from '#domain'
import type { Applied } from '../follower/fold.js'

/** An applied commit, with its events as history and listeners show them. */
export interface AuditEntry {
  handle: string
  offset: number
  commit: Commit
  events: EnrichedEvent[]
  /** When the session expired, if this commit records that. */
  expiredAt?: number
}

/** A page of applied commits. `next` is the offset at which the following page starts. */
export interface AuditPage {
  entries: AuditEntry[]
  next: number
}

export function auditEntryOf({ after, record, commit, before }: Applied): AuditEntry {
  return {
    handle: after.handle,
    offset: record.offset,
    commit,
    events: enrich(beforeImageOf(before, commit), commit),
    expiredAt: isExpiry(commit) ? expiryOf(after) : undefined,
  }
}

export function isExpiry({ steps }: Commit): boolean {
  return steps.some(({ events }) => events.at(-1)?.type === 'expired')
}

/** An expired session's deadline. A lifetime that was shortened ends it before that, at the time of the commit. */
export function expiryOf(ended: Session): number {
  return Math.min(expiresAt(ended) ?? Infinity, ended.committedAt)
}
