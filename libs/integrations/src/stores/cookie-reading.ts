import type { Attributes } from '#contract'
import { slackMsOf } from '../tracking/background-access.js'
import { type CookieNote, DRIFT_MS, lifetimeMsOf, noteFor, PLAIN, sameMaxAge } from './cookie-note.js'

/** What a session object's cookie said at one moment. */
export interface CookieReading {
  note: CookieNote
  /** Its `expires`, in milliseconds. Null if that was set to nothing, and undefined if it is absent. */
  expiresAt: number | null | undefined
  /** How long the session is to live after a save. Undefined if the cookie does not say. */
  lifetimeMs: number | undefined
}

/** Assumes that `expires` follows from `originalMaxAge`, as it does in a cookie that a framework has just made. */
export function readCookie(cookie: unknown): CookieReading {
  if (typeof cookie !== 'object' || cookie === null)
    return { note: PLAIN, expiresAt: undefined, lifetimeMs: undefined }
  const fields = ((cookie as { toJSON?: () => unknown }).toJSON?.() ?? cookie) as Attributes
  const note = noteFor(fields)
  const { expires } = fields
  const expiresAt = expires === undefined ? undefined : expires ? timeOf(expires) : null
  return { note, expiresAt, lifetimeMs: lifetimeMsOf(note) }
}

/**
 * Reads a cookie whose `expires` and `originalMaxAge` can disagree. As with connect-redis, `expires` then takes
 * precedence, unless it is unchanged since the reading `before`.
 */
export function readStatedCookie(cookie: unknown, before?: CookieReading): CookieReading {
  const reading = readCookie(cookie)
  const { note, expiresAt } = reading
  if (note.originalMaxAge === null || expiresAt === undefined) return reading
  if (expiresAt === before?.expiresAt) {
    return sameMaxAge(note, before.note) ? { note, expiresAt, lifetimeMs: before.lifetimeMs } : reading
  }
  if (expiresAt !== null && isOneMaxAgeAway(reading)) return reading
  return { note, expiresAt, lifetimeMs: expiresAt === null ? undefined : expiresAt - Date.now() }
}

/** Whether the cookie expires about one full `maxAge` from now, as it does just after being set or touched. */
export function isOneMaxAgeAway({ note: { originalMaxAge }, expiresAt }: CookieReading): boolean {
  if (!originalMaxAge || !expiresAt) return false
  return Math.abs(expiresAt - Date.now() - originalMaxAge) <= Math.max(DRIFT_MS, slackMsOf(originalMaxAge))
}

function timeOf(date: unknown): number | null {
  const time = new Date(date as string).getTime()
  return Number.isNaN(time) ? null : time
}
