// A request that left the browser before a login's answer arrived still has the old cookie, and a new cookie for it
// would overwrite the login's. So every instance must be able to tell a cookie that a login has just replaced from one
// whose session has merely ended.
//
// For a minute, the node says of an id that it has just been renewed. That covers a login that keeps its session. One
// that needs a new session creates it empty, under a stand-in id that follows from the old cookie, and renews that.
import { createHash } from 'node:crypto'
import type { NewSession, SessionWithId, Sessions, SojournError } from '#contract'
import { isRefusal } from '../tracking/refusals.js'
import type { Lookup } from './lookup.js'

/** A stand-in works once, and a browser can log in again with the same cookie, as when the first answer is lost. */
const STAND_INS = 3
const MINUTE_MS = 60_000
/** The forms of the ids that Sojourn makes. Nothing else looks like a renewed one. */
const FIRST_ID = /^[\w-]{32}$/
const RENEWED_ID = /^sj\.[0-9a-f]{32}\./
/** A login waits no longer than this for the history. */
const RECALL_MS = 1000

/** Whether a login has replaced these cookies in the last minute, and its session is still live. */
export async function wereJustReplaced(sessions: Sessions, ids: string[]): Promise<boolean> {
  const standIns = ids.flatMap((id) => [0, MINUTE_MS].flatMap((ms) => standInsFor(id, Date.now() - ms)))
  const answers = await Promise.all([...ids, ...standIns].map((id) => wasJustRenewed(sessions, id)))
  return answers.includes(true)
}

/** For a logout with an id that opens nothing: ends the session if the same user's login has just renewed the id. */
export async function endIfJustRenewed(sessions: Sessions, id: string): Promise<void> {
  if (!(await wasJustRenewed(sessions, id))) return
  // Only the history knows whose the id was. A guest's may have been planted, and so ends nothing.
  const past = await sessions.recall(id, { at: new Date().toISOString() }).catch((error: SojournError) => {
    if (!error.noHistory && !isRefusal(error, 'CURSOR_EXPIRED')) throw error
  })
  if (past?.principal) await sessions.invalidate(id, { principal: past.principal })
}

/**
 * Creates an empty session, with a random id, that `wereJustReplaced` finds from these cookies. Returns undefined if
 * none of them ever opened a session, or the stand-ins are used up.
 */
export async function createInPlaceOf(
  sessions: Sessions,
  lookup: Lookup,
  fields: NewSession,
): Promise<SessionWithId | undefined> {
  const old = await lastRealId(sessions, lookup)
  if (old === undefined) return undefined
  for (const id of standInsFor(old, Date.now())) {
    try {
      await sessions.create({ ...fields, id })
      const session = await sessions.renewId(id)
      if (isEmpty(session)) return session
      // Whoever knows the old cookie could work the stand-in out, and has written to it.
      await sessions.invalidate(session.id, { reason: 'replaced' })
    } catch (error) {
      if (!isRefusal(error, 'SESSION_EXISTS') && !opensNothing(error)) throw error
    }
  }
  return undefined
}

/**
 * Many browsers can share a value that never opened a session, such as `undefined`, so one login must not replace it.
 * The last cookie has the shortest path, so the most requests bring it.
 */
async function lastRealId(
  sessions: Sessions,
  { ids, stored, otherLiveIds }: Lookup,
): Promise<string | undefined> {
  const isReal = async (id: string): Promise<boolean> => {
    if (id === stored?.id || otherLiveIds.includes(id) || RENEWED_ID.test(id)) return true
    // If the history is turned off or cannot answer, the id's form is all there is to go by.
    const options = { at: new Date().toISOString(), timeoutMs: RECALL_MS }
    return sessions.recall(id, options).then(Boolean, () => FIRST_ID.test(id))
  }
  const areReal = await Promise.all(ids.map(isReal))
  return ids.findLast((_, index) => areReal[index])
}

/** They also follow from the minute, since a stand-in decides its session's handle, which no later one may share. */
function standInsFor(old: string, at: number): string[] {
  return Array.from({ length: STAND_INS }, (_, index) =>
    createHash('sha256')
      .update(`sojourn stand-in ${Math.floor(at / MINUTE_MS)} ${index} ${old}`)
      .digest('base64url'),
  )
}

async function wasJustRenewed(sessions: Sessions, id: string): Promise<boolean> {
  try {
    // An empty update changes nothing, and unlike a read it says why an id opens nothing.
    await sessions.update(id, {}, { withAttributes: false })
    return false
  } catch (error) {
    if (!opensNothing(error)) throw error
    return (error as SojournError).justRenewed === true
  }
}

/** A stand-in can fall into a share that has been lost, which must not keep a visitor from getting a session. */
function opensNothing(error: unknown): boolean {
  return isRefusal(error, 'SESSION_NOT_FOUND') || (error as SojournError).noHolder === true
}

function isEmpty({ principal, attributes, notes }: SessionWithId): boolean {
  return principal === null && Object.keys({ ...attributes, ...notes }).length === 0
}
