import type { Attributes, Session } from '#contract'

/**
 * A framework's cookie settings, as the note `cookie` keeps them. It has an `expires` only when that is a
 * fixed date; one that moves with every request follows from the session's deadline.
 */
export interface CookieNote extends Attributes {
  originalMaxAge: number | null
  expires?: string
}

/** express-session derives `originalMaxAge` anew from two readings of the clock at every request. */
const DRIFT_MS = 100
const CENTURY_SECONDS = 100 * 365 * 86_400
const MOVING = new Set(['expires', 'originalExpires', 'maxAge', 'originalMaxAge'])

/** Stands in for the note of a session that no store made. */
export const PLAIN: CookieNote = { originalMaxAge: null, path: '/', httpOnly: true }

export function noteIn(session: Session): CookieNote {
  const { cookie } = session.notes
  return typeof cookie === 'object' && cookie !== null ? (cookie as CookieNote) : PLAIN
}

export function noteFor(cookie: unknown): CookieNote {
  if (typeof cookie !== 'object' || cookie === null) return PLAIN
  const given = ((cookie as { toJSON?: () => unknown }).toJSON?.() ?? cookie) as Attributes
  const maxAge = given.originalMaxAge ?? given.maxAge
  const note: CookieNote = { originalMaxAge: Number.isFinite(maxAge) ? (maxAge as number) : null }
  for (const key in given) if (given[key] !== undefined && !MOVING.has(key)) note[key] = given[key]
  if (note.originalMaxAge === null && given.expires) {
    note.expires = new Date(given.expires as string).toJSON() ?? undefined
  }
  return note
}

/** The cookie to hand to a framework with a loaded session. */
export function cookieOf(session: Session): Attributes {
  const note = noteIn(session)
  const expires = note.originalMaxAge === null ? (note.expires ?? null) : session.expiresAt
  return Object.assign({}, note, { expires })
}

export function sameLifetime(a: CookieNote, b: CookieNote): boolean {
  if (a.originalMaxAge !== null && b.originalMaxAge !== null) {
    return Math.abs(a.originalMaxAge - b.originalMaxAge) < DRIFT_MS
  }
  return a.originalMaxAge === b.originalMaxAge && a.expires === b.expires
}

export function sameCookie(a: CookieNote, b: CookieNote): boolean {
  return sameLifetime(a, b) && hasSettingsOf(a, b) && hasSettingsOf(b, a)
}

function hasSettingsOf(a: CookieNote, b: CookieNote): boolean {
  for (const key in b) if (key !== 'originalMaxAge' && (a[key] ?? null) !== (b[key] ?? null)) return false
  return true
}

/** The idle timeout that the cookie asks for. Undefined if it names none, and zero or less if it is over. */
export function secondsOf({ originalMaxAge, expires }: CookieNote): number | undefined {
  const ms = originalMaxAge ?? (expires === undefined ? undefined : Date.parse(expires) - Date.now())
  return ms === undefined ? undefined : Math.min(Math.ceil(ms / 1000), CENTURY_SECONDS)
}

/** To Sojourn an idle timeout of zero is never, but to a cookie it is the end. */
export function isOver(note: CookieNote): boolean {
  return (secondsOf(note) ?? 1) <= 0
}
