// Finds a past state for whoever has the id that opened the session then.
import { isEnd, opens, type Session } from '#domain'
import type { AuditEntry } from './audit-entry.js'
import type { AuditStore } from './audit-store.js'
import { readBase } from './bases.js'
import { entriesOf, replaySession } from './history.js'

export interface RecallQuery {
  application: string
  handle: string
  idHash: string
  at: number
  version?: number
}

/** One step of a commit. */
interface Moment {
  at: number
  offset: number
  step: number
  /** An expiry is committed some time after the deadline. */
  expiredAt?: number
}

/** The steps between which an id opened a session. `opened` is absent if it did so when the history starts. */
interface Span {
  opened?: Moment
  closed?: Moment
}

/** The caller's clock is usually within this of the node's, so the search for a version first starts here. */
const USUAL_SKEW_MS = 5000

/** `closedAt` is when the id stopped opening the session. Returns undefined if the history has no state that it opened. */
export async function recallSession(
  auditStore: AuditStore,
  query: RecallQuery,
): Promise<{ session: Session; closedAt: number | undefined } | undefined> {
  const { handle, idHash, at, version = Infinity } = query
  const spans = await spansOf(auditStore, query)
  const span = spans.findLast(({ opened }) => !opened || opened.at <= at) ?? spans[0]
  if (!span) return undefined
  const { opened, closed } = span

  /** How many of the commit's steps come before the id closed, and before a later version. */
  const stepsIn = ({ offset, events }: AuditEntry): number | undefined => {
    if (closed && offset > closed.offset) return undefined
    const until = offset === closed?.offset ? closed.step : Infinity
    const last = events.findLast((event) => event.step < until && event.version <= version)
    return last && last.step + 1
  }
  const stateAt = async (time: number): Promise<Session | undefined> => {
    const within = Math.min(Math.max(time, opened?.at ?? 0), closed?.at ?? Infinity)
    return (await replaySession(auditStore, query, within, stepsIn)) ?? readBase(auditStore.store, handle)
  }

  let session = await stateAt(query.version === undefined ? at : at + USUAL_SKEW_MS)
  if (session && session.version < (query.version ?? 0)) session = await stateAt(Infinity)
  return opens(idHash, session) ? { session, closedAt: closed?.expiredAt ?? closed?.at } : undefined
}

/** There is more than one only if the id was used again after its session had been forgotten. */
async function spansOf(
  auditStore: AuditStore,
  { application, handle, idHash }: RecallQuery,
): Promise<Span[]> {
  const types = ['created', 'idChanged', 'invalidated', 'expired'] as const
  const entries = await entriesOf(auditStore, { application, handle, types })
  const spans: Span[] = opens(idHash, readBase(auditStore.store, handle)) ? [{}] : []
  for (const { offset, commit, events, expiredAt } of entries) {
    for (const { event, step } of events) {
      const moment = { at: commit.at, offset, step, expiredAt }
      if ('idHash' in event && event.idHash === idHash) spans.push({ opened: moment })
      else if (spans.length > 0 && ('idHash' in event || isEnd(event))) spans.at(-1)!.closed ??= moment
    }
  }
  return spans
}
