// The options that `SojournModule` and `WebSessions` both take.
import type { SessionClientOptions } from '#client/core'
import type { Sessions } from '#contract'

export interface SessionCookieOptions {
  /** Default: `sid`. */
  name?: string
  /** Default: `/`. */
  path?: string
  domain?: string
  /** Default: true. */
  httpOnly?: boolean
  /** Default: `lax`. */
  sameSite?: 'lax' | 'strict' | 'none'
  /**
   * Default: true if the request came over HTTPS, as its connection or its headers say. Always true with
   * `partitioned`, `sameSite: 'none'`, or a name that starts with `__Host-` or `__Secure-`, since browsers require it.
   */
  secure?: boolean
  /** Keeps a cookie of its own for each site that embeds the application (CHIPS). */
  partitioned?: boolean
  /** Counted from when the cookie is sent. Default: until the browser closes. */
  maxAgeSeconds?: number
  /** Sends the cookie again with each response that extends the session, so that its lifetime starts anew. */
  rolling?: boolean
}

export interface Behaviour {
  cookie?: SessionCookieOptions
  /** Stores a new session even if the request wrote nothing to it. */
  saveOnCreate?: boolean
  /** The idle timeout of new sessions. Default: the application's. */
  maxInactiveSeconds?: number
  /** The absolute timeout of new sessions. It can be shorter than the application's limit, but not longer. */
  maxLifetimeSeconds?: number
  /** The secret for tickets, of at least 16 characters. In a list, the first seals tickets and any can open them. */
  ticketSecret?: string | string[]
  /** How long a ticket is valid. Default: 900. */
  ticketTtlSeconds?: number
}

/** Give either `sessions`, which you must close, or the options of a client that is created and closed for you. */
export type SessionsSource = { sessions: Sessions } | ({ sessions?: undefined } & SessionClientOptions)
