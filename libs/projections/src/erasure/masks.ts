// Masking removes the principal and values from a row, commit or entry if a known erasure covers it.
import { commitRecord } from '#codec'
import { eraseCommit, eraseSession, isErased, type Session } from '#domain'
import { auditEntryOf, type AuditEntry } from '../audit/audit-entry.js'
import type { Applied, Erased } from '../follower/fold.js'
import { withoutEndedValues } from '../sessions/ended.js'
import { erasureIdOf, type ErasureList, type Notice } from './erasure-list.js'

type KnownErasures = Pick<ErasureList, 'covers'> | undefined

export function maskSession<S extends Session | undefined>(erasures: KnownErasures, session: S): S | Session {
  return session && erasures?.covers(session.handle, session.offset) ? eraseSession(session) : session
}

/**
 * Masks a row of the base snapshot, and also strips every ended session. Such a session may be erased but not listed,
 * since it ended before the history starts.
 */
export function maskBase(erasures: KnownErasures, session: Session): Session {
  return withoutEndedValues(maskSession(erasures, session))
}

export function maskApplied(erasures: KnownErasures, applied: Applied): Applied {
  const { record, before, after } = applied
  if (!erasures?.covers(after.handle, record.offset)) return applied
  const commit = eraseCommit(applied.commit)
  return {
    kind: 'applied',
    record: { ...commitRecord(after.handle, commit), offset: record.offset },
    commit,
    before: before && eraseSession(before),
    after: eraseSession(after),
  }
}

export function maskEntry(erasures: KnownErasures, entry: AuditEntry): AuditEntry {
  if (!isErased(entry.commit) && !erasures?.covers(entry.handle, entry.offset)) return entry
  const commit = eraseCommit(entry.commit)
  const masked = commit.steps.flatMap((step) => step.events)
  const events = entry.events.map(({ event, step, version }, index) => ({
    event: masked[index] ?? event,
    step,
    version,
    principal: null,
  }))
  return { ...entry, commit, events }
}

/** Turns a notice into an entry with a single `erased` event, so that it is delivered like any other event. */
export function entryOfNotice({ erasure, offset }: Notice): AuditEntry {
  const { handle, application, actor, at, seq, version } = erasure
  return {
    handle,
    offset,
    commit: eraseCommit({ commitId: erasureIdOf(erasure), application, seq, basis: offset, at, steps: [] }),
    events: [{ event: { type: 'erased', actor }, step: 0, version, principal: null }],
  }
}

/** The entry to deliver to a consumer for a folded record, masked by the erasures that are known now. */
export function entryToTell(erasures: KnownErasures, folded: Applied | Erased): AuditEntry {
  return folded.kind === 'erasure' ? entryOfNotice(folded) : maskEntry(erasures, auditEntryOf(folded))
}
