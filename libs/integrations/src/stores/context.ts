import type { InvalidateOptions, Sessions } from '#contract'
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
}

/** What the parts of one store share. */
export interface StoreContext extends Framework {
  sessions: Sessions
  maxInactiveSeconds?: number
  maxLifetimeSeconds?: number | null
  warn: Warn
  /** With `isSaving`, warns if the session is logged in but yields no principal. */
  principalOf(data: SessionData, isSaving?: boolean): string | null
}

/**
 * A snapshot of a session object, in the form in which it is stored. A class, because V8 may allocate object literals
 * directly in its old generation, where they would keep finished requests in memory.
 */
export class Draft {
  constructor(
    readonly baseline: Baseline,
    readonly principal: string | null,
    readonly cookie: CookieReading,
  ) {}
}
