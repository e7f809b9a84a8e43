// A request that left the browser before a login's answer arrived still has the old cookie, and a new cookie for it
// would overwrite the login's. So every instance must be able to tell a cookie that a login has just replaced from one
// whose session has merely ended.
//
// For a minute, the node says of an id that it has just been renewed. That covers a login that keeps its session. One
// that needs a new session creates it empty, under a stand-in id that follows from the old cookie, and renews that.
import { createHash } from 'node:crypto'
import type { NewSession, SessionWithId, Sessions, SojournError } from '#contract'
import { isRefusal } from '../tracking/refusals.js'

/** A stand-in works once, and a browser can log in again with the same cookie, as when the first answer is lost. */
const STAND_INS = 3
const MINUTE_MS = 60_000

/** Whether a login has replaced these cookies in the last minute, and its session is still live. */
export async function wereJustReplaced(sessions: Sessions, ids: string[]): Promise<boolean> {
  const standIns = [0, MINUTE_MS].flatMap((ms) => standInsFor(ids, Date.now() - ms))
  const answers = await Promise.all([...ids, ...standIns].map((id) => wasJustRenewed(sessions, id)))
  return answers.includes(true)
}

/**
 * Creates an empty session, with a random id, that `wereJustReplaced` finds from these cookies. Returns undefined if
 * their stand-ins are used up.
 */
export async function createInPlaceOf(
  sessions: Sessions,
  ids: string[],
  fields: NewSession,
): Promise<SessionWithId | undefined> {
  for (const id of standInsFor(ids, Date.now())) {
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
 * They follow from the last cookie, which has the shortest path, so that the most requests bring it. They also follow
 * from the minute, since a stand-in decides its session's handle, and no later session may get the same one.
 */
function standInsFor(ids: string[], at: number): string[] {
  const old = ids.at(-1)
  if (old === undefined) return []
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
