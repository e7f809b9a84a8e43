import type { InvalidateOptions, NewSession, Session, Sessions } from '#contract'
import type { Baseline } from '../tracking/baseline.js'
import type { AttributeNames } from './attribute-names.js'
import type { CookieReading } from './cookie-reading.js'
import type { UserId } from './principal.js'
import type { Warn } from './warnings.js'

/** A framework's session object, or plain data like it: the attributes, and the cookie among them. */
export interface SessionData {
  cookie?: unknown
}

export type EndReason = InvalidateOptions['reason']

/** What differs between express-session and @fastify/session. */
export interface Framework {
  names: AttributeNames
  /** The name of the framework's option that generates session ids, for error messages. */
  idOption: string
  /** The user whom Passport or another known library has logged in. */
  defaultUser: (session: object) => UserId
  /**
   * True for express-session, whose cookie counts down from the last saved date, keeps `originalMaxAge` in step with
   * `expires`, and leaves expiry to the store (Redis uses whole seconds). Fastify's cookie does none of these.
   */
  countsDown: boolean
  /** For a library that gives a store no request: where the login comes from, if this data has just got one. */
  deviceBehind?: (data: object) => NewSession['device']
}

/** What the parts of one store share. */
export interface StoreContext extends Framework {
  sessions: Sessions
  maxInactiveSeconds?: number
  maxLifetimeSeconds?: number | null
  warn: Warn
  /** With `isSaving`, warns if the session is logged in but yields no principal. */
  principalOf(data: SessionData, isSaving?: boolean): string | null
  /** The provider that gave that principal. Undefined if the id is the application's own. */
  issuerOf(data: SessionData): string | undefined
}

/** The result of loading a session. It has neither `session` nor `old` if the id opens nothing. */
export interface Loaded {
  id: string
  session: Session | null
  /** The session's data, if it is still in the store of `migrateFrom`. */
  old?: SessionData
}

/** A snapshot of a session object, in the form in which it is stored. */
export interface Draft {
  baseline: Baseline
  principal: string | null
  /** The provider that gave the principal, if that is known. */
  issuer?: string
  cookie: CookieReading
}

/** Whether a framework made it, as opposed to plain data that an application gives to the store. */
export function isSessionObject(data: SessionData): boolean {
  return typeof (data as { regenerate?: unknown }).regenerate === 'function'
}
