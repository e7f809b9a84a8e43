import type { Attributes, Changes, Session } from '#contract'
import { slackMsOf } from '../tracking/background-access.js'
import type { StoreContext } from './context.js'
import { type CookieNote, DRIFT_MS, lifetimeMsOf, noteIn, PLAIN, sameCookie } from './cookie-note.js'
import { type CookieReading, isOneMaxAgeAway } from './cookie-reading.js'

/** The notes that a store keeps besides `cookie`. Stored sessions contain them, so their format must not change. */
interface LifetimeNotes extends Attributes {
  /** Express only: the cookie's `expires` at the last save. If absent, it is the last access plus `originalMaxAge`. */
  cookieExpires?: string
  /** Present while the idle timeout differs from what `cookie` implies, as after a migration or a changed `expires`. */
  cookieTimeout?: {
    /** Null if no lifetime was stated. */
    ms: number | null
  }
}

export type LifetimeChanges = Pick<Changes, 'notes' | 'removeNotes' | 'maxInactiveSeconds'>

/** Why the session is being written. */
export interface WriteReason {
  /** True for the store's `set`, false for its `touch`. */
  isSave: boolean
  /** Attributes have changed. */
  hasDelta: boolean
  /** An access would be logged, so a call will be made anyway. */
  isDue: boolean
}

const CENTURY_SECONDS = 100 * 365 * 86_400

/** Keeps a stored session's idle timeout, and its notes on the cookie, in step with a session object's cookie. */
export class Lifetime {
  private notes: LifetimeNotes
  private note: CookieNote

  /** `note` is the cookie note to assume if there is no `session`. */
  constructor(
    private readonly context: StoreContext,
    private readonly session?: Session | null,
    note: CookieNote = PLAIN,
  ) {
    this.notes = session?.notes ?? {}
    this.note = session ? noteIn(session) : note
  }

  /** The notes and timeout of a session that is created or replaced. */
  fieldsFor(cookie: CookieReading): { notes: LifetimeNotes; maxInactiveSeconds?: number } {
    const notes: LifetimeNotes = { cookie: cookie.note }
    if (this.countsDown(cookie)) notes.cookieExpires = new Date(cookie.expiresAt!).toJSON()
    if (!followsNote(cookie)) notes.cookieTimeout = { ms: cookie.lifetimeMs ?? null }
    return { notes, maxInactiveSeconds: this.secondsOf(cookie.lifetimeMs) ?? this.context.maxInactiveSeconds }
  }

  /** The smallest change that makes the stored session agree with the cookie, or undefined if they already agree. */
  changesFor(cookie: CookieReading, reason: WriteReason): LifetimeChanges | undefined {
    const notes: LifetimeNotes = {}
    const isChanged = !sameCookie(this.note, cookie.note)
    if (isChanged) notes.cookie = cookie.note

    // Compares with the lifetime that a store last wrote, so that an idle timeout set by other code is kept.
    const { cookieTimeout } = this.notes
    const statedMs = cookieTimeout ? (cookieTimeout.ms ?? undefined) : lifetimeMsOf(this.note)
    // For a fixed `expires`, the idle timeout must shrink at each access, or the deadline would move past that date.
    const isFixed = Boolean(cookie.note.expires) && (isChanged || reason.hasDelta || reason.isDue)
    let maxInactiveSeconds: number | null | undefined
    // Null asks for the application's timeout.
    if (isFixed || !sameMs(statedMs, cookie.lifetimeMs))
      maxInactiveSeconds = this.secondsOf(cookie.lifetimeMs) ?? this.context.maxInactiveSeconds ?? null
    if (maxInactiveSeconds !== undefined || isChanged)
      notes.cookieTimeout = followsNote(cookie) ? undefined : { ms: cookie.lifetimeMs ?? null }

    if (this.countsDown(cookie)) {
      const isDue = reason.isDue || maxInactiveSeconds !== undefined
      Object.assign(notes, this.expiryNote(cookie, isChanged, { ...reason, isDue }))
    }
    return this.asChanges(notes, maxInactiveSeconds)
  }

  /** Records that these changes have been stored. */
  apply({ notes, removeNotes = [] }: LifetimeChanges = {}): void {
    this.notes = { ...this.notes, ...notes }
    for (const name of removeNotes) delete this.notes[name]
    this.note = (notes?.cookie as CookieNote | undefined) ?? this.note
  }

  /** The idle timeout for a cookie with this much time left. */
  secondsOf(lifetimeMs: number | undefined): number | undefined {
    if (lifetimeMs === undefined) return undefined
    const seconds = this.context.countsDown ? Math.ceil(lifetimeMs / 1000) : Math.ceil(lifetimeMs) / 1000
    return Math.min(seconds, CENTURY_SECONDS)
  }

  private expiryNote(cookie: CookieReading, isChanged: boolean, reason: WriteReason): LifetimeNotes {
    const { isSave, hasDelta, isDue } = reason
    const { cookieExpires } = this.notes
    // A touch keeps the stored date. It usually sends no new cookie, and connect-redis never stores a touch's date.
    const keepsDate = !isSave && !isChanged
    if (keepsDate && cookieExpires !== undefined) return {}
    const notedAt = cookieExpires === undefined ? undefined : Date.parse(cookieExpires)
    const at = (keepsDate && this.session ? browserExpiresAt(this.session) : undefined) ?? cookie.expiresAt!
    const isNoted = notedAt !== undefined && Math.abs(at - notedAt) <= slackMsOf(cookie.note.originalMaxAge!)
    if (isNoted && !isChanged) return {}
    if (!hasDelta && !isChanged) {
      // With `resave` the date moves with every access. That is what an absent note means, so the note is removed.
      if (isSave && isOneMaxAgeAway(cookie)) return { cookieExpires: undefined }
      if (notedAt === undefined && !isDue) return {}
    }
    return { cookieExpires: new Date(at).toJSON() }
  }

  private asChanges(notes: LifetimeNotes, maxInactiveSeconds?: number | null): LifetimeChanges | undefined {
    let changes: LifetimeChanges | undefined =
      maxInactiveSeconds === undefined ? undefined : { maxInactiveSeconds }
    for (const name in notes) {
      if (notes[name] !== undefined) ((changes ??= {}).notes ??= {})[name] = notes[name]
      else if (name in this.notes) ((changes ??= {}).removeNotes ??= []).push(name)
    }
    return changes
  }

  private countsDown({ note, expiresAt }: CookieReading): boolean {
    return this.context.countsDown && note.originalMaxAge !== null && typeof expiresAt === 'number'
  }
}

/** When the browser's cookie expires, as far as a store can know. Undefined if it has no `maxAge`. */
export function browserExpiresAt(session: Session): number | undefined {
  const { originalMaxAge } = noteIn(session)
  if (originalMaxAge === null) return undefined
  const notedAt = Date.parse(session.notes.cookieExpires as string)
  return Number.isNaN(notedAt) ? Date.parse(session.accessedAt) + originalMaxAge : notedAt
}

/** The saved `cookieExpires` of a session not yet accessed, if its deadline is that date plus at most a save period. */
export function firstExpiry({ isNew, notes, expiresAt, maxInactiveSeconds }: Session): unknown {
  if (!isNew) return undefined
  const aheadMs = Date.parse(expiresAt ?? '') - Date.parse(notes.cookieExpires as string)
  return aheadMs >= 0 && aheadMs <= slackMsOf(maxInactiveSeconds * 1000) + 1000
    ? notes.cookieExpires
    : undefined
}

function followsNote({ note, lifetimeMs }: CookieReading): boolean {
  return note.originalMaxAge === null
    ? !lifetimeMs === !note.expires
    : sameMs(note.originalMaxAge, lifetimeMs)
}

function sameMs(a: number | undefined, b: number | undefined): boolean {
  return a === undefined || b === undefined ? a === b : Math.abs(a - b) < DRIFT_MS
}
