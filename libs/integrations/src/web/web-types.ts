import type { Attributes } from '#contract'
import type { Behaviour, SessionsSource } from '../request/options.js'
import type { RequestSession } from '../request/request-session.js'
import type { SessionRouteOptions } from '../request/requirement.js'
import type { CookieAttributes } from '../request/session-cookie.js'

export type WebSessionsOptions = Behaviour & SessionsSource

/** The options of one request. The default of `require` is `nothing`, or `login` beside a step-up. */
export interface WebRequestOptions extends SessionRouteOptions {
  /** The visitor's address as your framework gives it, which a login records. No proxy's header is read for it. */
  address?: string | null
}

/** A request, its headers, or the value of its `Cookie` header. A login records the browser from the first two. */
export type SessionSource = Request | Pick<Headers, 'get'> | string | null | undefined

/** Where a framework takes a response's cookies, such as the `cookies()` of Next.js. */
export interface CookieStore {
  set(name: string, value: string, attributes: CookieAttributes): unknown
}

export interface OpenedSession<A extends object = Attributes> {
  session: RequestSession<A>
  /**
   * Saves the changes, and returns the `Set-Cookie` values for the response. It can be called again, also after a
   * failure, and then saves only newer changes. `target` gets the cookie even if the commit fails, because a login
   * may have renewed the id by then.
   */
  commit(this: void, target?: Headers | CookieStore): Promise<string[]>
}

/** A frozen view of a session, for code that cannot set a cookie. */
export type ReadonlySession<A extends object = Attributes> = Omit<
  RequestSession<A>,
  'id' | 'signal' | 'hasEnded' | 'login' | 'logout' | 'increment' | 'save' | 'logoutDevice' | 'logoutOthers'
>
