export type { SessionCookieOptions } from '../request/options.js'
export type { LoginOptions, RequestSession } from '../request/request-session.js'
export type { SessionRouteOptions } from '../request/requirement.js'
export { CurrentSession } from './current-session.decorator.js'
export type { EventRefusal, EventRefusalReason } from './event-refusal.js'
export { loginAs, type TestLogin } from './login-as.js'
export { OnSessionEvent, type OnSessionEventOptions } from './on-session-event.decorator.js'
export { SessionLoader } from './session-loader.service.js'
export { SessionOptions } from './session-options.decorator.js'
export { SessionGuard } from './session.guard.js'
export { SojournModule } from './sojourn.module.js'
export {
  SESSIONS,
  type SojournModuleAsyncOptions,
  type SojournModuleOptions,
  type SojournOptionsFactory,
  type SojournTestingOptions,
} from './sojourn.options.js'
