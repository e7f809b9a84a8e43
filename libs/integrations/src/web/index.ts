export type { SessionCookieOptions } from '../request/options.js'
export type { LoginOptions, RequestSession } from '../request/request-session.js'
export type {
  CookieStore,
  OpenedSession,
  ReadonlySession,
  SessionSource,
  WebRequestOptions,
  WebSessionsOptions,
} from './web-types.js'
export { WebSessions } from './web-sessions.js'
