import { enrich, beforeImageOf, type Commit, type EnrichedEvent } from '#domain'
import type { Applied } from '../follower/fold.js'

/** An applied commit, with its events as history and listeners show them. */
export interface AuditEntry {
  handle: string
  offset: number
  commit: Commit
  events: EnrichedEvent[]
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
  }
}
