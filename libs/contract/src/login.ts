import { SojournError } from './errors.js'
import type { Session } from './views.js'

/** A login that is dated further ahead came from a wrong clock, and would count as recent for too long. */
const MAX_AHEAD_MS = 60_000

export type Login = Pick<Session, 'principal' | 'authType' | 'authenticatedAt'>

/** What an action asks of a login, beyond there being one. */
export interface LoginNeeds {
  authenticatedWithinSeconds?: number
  /** The type of login, or the types that will do. */
  authType?: string | string[]
}

/** Throws `LOGIN_REQUIRED` if nobody is logged in, and `STEP_UP_REQUIRED` if the login is too old or too weak. */
export function assertLoggedIn(
  session: Login | null,
  { authenticatedWithinSeconds: within, authType }: LoginNeeds,
  now = Date.now(),
): void {
  if (!session?.principal) throw new SojournError('LOGIN_REQUIRED', 'nobody is logged in')
  if (authType !== undefined && ![authType].flat().some((each) => each === session.authType))
    throw new SojournError('STEP_UP_REQUIRED', 'this needs another type of login')
  if (within === undefined) return
  const ageMs = session.authenticatedAt ? now - Date.parse(session.authenticatedAt) : Infinity
  if (!(ageMs <= within * 1000 && ageMs >= -MAX_AHEAD_MS))
    throw new SojournError('STEP_UP_REQUIRED', `this needs a login within the last ${within} s`)
}
