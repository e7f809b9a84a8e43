import type { ConfigurableModuleAsyncOptions, ExecutionContext } from '@nestjs/common'
import type { Sessions } from '#contract'
import type { TestNodeSettings } from '#testing'
import type { SessionClientOptions } from '#client/core'

/** Injects the `Sessions` that the module uses. */
export const SESSIONS = Symbol.for('sojourn.nest.sessions')

export const OPTIONS = Symbol.for('sojourn.nest.options')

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
   * Default: true if the request came over HTTPS, according to the adapter's `trust proxy` setting. Always true with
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

interface Behaviour {
  cookie?: SessionCookieOptions
  /** Stores a new session even if the request wrote nothing to it. */
  saveOnCreate?: boolean
  /** The idle timeout of new sessions. Default: the application's. */
  maxInactiveSeconds?: number
  /** The absolute timeout of new sessions. It can be shorter than the application's limit, but not longer. */
  maxLifetimeSeconds?: number
  /** Extracts the id or ticket from a microservice message. Default: gRPC metadata, or the payload's `sessionId`. */
  sessionIdOf?: (context: ExecutionContext) => unknown
  /** The secret for tickets, of at least 16 characters. In a list, the first seals tickets and any can open them. */
  ticketSecret?: string | string[]
  /** How long a ticket is valid. Default: 900. */
  ticketTtlSeconds?: number
  /** How long startup waits for `@OnSessionEvent` handlers to be listening. Default: 15,000. */
  listenTimeoutMs?: number
}

/** Give either `sessions`, which you must close, or the options of a client that the module creates and closes. */
export type SojournModuleOptions = Behaviour &
  ({ sessions: Sessions } | ({ sessions?: undefined } & SessionClientOptions))

/** Implemented by the class that you give as `useClass` or `useExisting`. */
export interface SojournOptionsFactory {
  create(): SojournModuleOptions | Promise<SojournModuleOptions>
}

export type SojournModuleAsyncOptions = ConfigurableModuleAsyncOptions<SojournModuleOptions>

export interface SojournTestingOptions extends Behaviour {
  /** The settings of the node in memory. */
  node?: TestNodeSettings
  /** Used in place of a new test node, so that several applications can share one node. You must close it. */
  sessions?: Sessions
}
