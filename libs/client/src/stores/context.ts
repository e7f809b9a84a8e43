import type { Sessions } from '#contract'
import type { Baseline } from '../tracking/baseline.js'
import type { AttributeNames } from './attribute-names.js'
import type { CookieReading } from './cookie-reading.js'
import type { UserId } from './principal.js'
import type { Warn } from './warnings.js'

/** A framework's session object, or plain data like it: the attributes, and the cookie among them. */
export interface SessionData {
  cookie?: unknown
}

/** What differs between express-session and @fastify/session. */
export interface Framework {
  names: AttributeNames
  /** The option that makes session ids. */
  idOption: string
  /** The user whom the framework's Passport has logged in. */
  passportUser: (session: object) => UserId
  /**
   * express-session's cookie counts down from the date that was last saved, keeps `originalMaxAge` in step with
   * `expires`, and leaves expiry to the store, which Redis does in whole seconds. Fastify's does none of these.
   */
  countsDown: boolean
}

/** What the parts of one store share. */
export interface StoreContext extends Framework {
  sessions: Sessions
  maxInactiveSeconds?: number
  maxLifetimeSeconds?: number
  warn: Warn
  /** With `isSaving`, warns of a logged-in session that gets none. */
  principalOf(data: SessionData, isSaving?: boolean): string | null
}

/**
 * A session object as it was at one moment, in the terms in which it is stored. V8 may put a literal's objects straight
 * in its old generation, where they would keep their finished requests in memory, and so this is a class.
 */
export class Draft {
  constructor(
    readonly baseline: Baseline,
    readonly principal: string | null,
    readonly cookie: CookieReading,
  ) {}
}
