import type { Attributes, Session } from '#contract'

/**
 * A framework's cookie settings, as stored in the note `cookie`. `expires` is stored only if it is a fixed date or
 * false. An expiry that moves with every request is derived from the session's deadline.
 */
export interface CookieNote extends Attributes {
  originalMaxAge: number | null
  expires?: string | false
}

/** The tolerance for comparing lifetimes: express-session recomputes `originalMaxAge` from two clock readings. */
export const DRIFT_MS = 100
const MOVING = new Set(['expires', 'originalExpires', 'maxAge', 'originalMaxAge'])

/** The default note, for a session that was not created through a store. */
export const PLAIN: CookieNote = { originalMaxAge: null, path: '/', httpOnly: true }

export function noteIn(session: Session): CookieNote {
  const { cookie } = session.notes
  return typeof cookie === 'object' && cookie !== null ? (cookie as CookieNote) : PLAIN
}

/** `fields` are those of a cookie's JSON form. */
export function noteFor(fields: Attributes): CookieNote {
  const maxAge = fields.originalMaxAge ?? fields.maxAge
  const note: CookieNote = { originalMaxAge: Number.isFinite(maxAge) ? (maxAge as number) : null }
  for (const key in fields) if (fields[key] !== undefined && !MOVING.has(key)) note[key] = fields[key]
  if (note.originalMaxAge !== null) return note
  if (fields.expires === false) note.expires = false
  else if (fields.expires) note.expires = new Date(fields.expires as string).toJSON() ?? undefined
  return note
}

/** The cookie to hand to a framework with a loaded session. */
export function cookieOf(session: Session): Attributes {
  const note = noteIn(session)
  if (note.expires === false) return Object.assign({}, note, { originalMaxAge: false })
  const expires = note.originalMaxAge === null ? (note.expires ?? null) : session.expiresAt
  return Object.assign({}, note, { expires })
}

export function sameMaxAge(a: CookieNote, b: CookieNote): boolean {
  if (a.originalMaxAge === null || b.originalMaxAge === null) return a.originalMaxAge === b.originalMaxAge
  return Math.abs(a.originalMaxAge - b.originalMaxAge) < DRIFT_MS
}

export function sameCookie(a: CookieNote, b: CookieNote): boolean {
  return sameMaxAge(a, b) && hasSettingsOf(a, b) && hasSettingsOf(b, a)
}

function hasSettingsOf(a: CookieNote, b: CookieNote): boolean {
  for (const key in b) if (key !== 'originalMaxAge' && (a[key] ?? null) !== (b[key] ?? null)) return false
  return true
}

/** How long the note lets a session live from now. Undefined if it names no lifetime. */
export function lifetimeMsOf({ originalMaxAge, expires }: CookieNote): number | undefined {
  return originalMaxAge ?? (expires ? Date.parse(expires) - Date.now() : undefined)
}

/** Whether a cookie's lifetime has run out. Zero means expired here, but as an idle timeout it would mean never. */
export function isOver(lifetimeMs: number | undefined): boolean {
  return lifetimeMs !== undefined && lifetimeMs <= 0
}
