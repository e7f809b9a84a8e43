import {
  createParamDecorator,
  type ExecutionContext,
  Inject,
  Injectable,
  Logger,
  Optional,
  type PipeTransform,
} from '@nestjs/common'
import type { RequestSession } from '../request/request-session.js'
import { TAKES_SESSION } from './metadata.js'
import { SessionLoader } from './session-loader.service.js'

/** Wraps the context in a function, so that the application's global pipes, which run first, cannot transform it. */
const contextParameter = createParamDecorator((_data, context) => () => context)

/**
 * Loads the session for a `@CurrentSession()` parameter. Unlike a parameter decorator, a pipe can have dependencies
 * injected. Unlike an interceptor, it does not make Nest send an event stream's headers before the handler has run.
 */
@Injectable()
class SessionPipe implements PipeTransform {
  private warned = false

  constructor(@Optional() @Inject(SessionLoader) private readonly loader?: SessionLoader) {}

  transform(context: () => ExecutionContext): Promise<RequestSession> | RequestSession {
    if (this.loader) return this.loader.load(context())
    if (!this.warned) new Logger('Sojourn').warn('SojournModule is not imported, so no session is kept')
    this.warned = true
    return blankSession()
  }
}

/** Passes a handler its `RequestSession`. Without `SessionGuard`, that may be a new and empty one. */
export function CurrentSession(): ParameterDecorator {
  return (target, key, index) => {
    contextParameter(undefined, SessionPipe)(target, key, index)
    Reflect.defineMetadata(TAKES_SESSION, true, target, key!)
  }
}

/** A stub session for the unit test of a controller, which overrides the guard and provides no `SessionLoader`. */
function blankSession(): RequestSession {
  return {
    ...{ attributes: {}, principal: null, authType: null, isNew: true, handle: undefined, id: undefined },
    ...{ notes: {}, authenticatedAt: null, createdAt: undefined, expiresAt: undefined, hasEnded: false },
    signal: new AbortController().signal,
    login() {},
    logout() {},
    increment() {},
    save: () => Promise.resolve(),
    devices: () => Promise.resolve([]),
    logoutDevice: () => Promise.resolve({ ended: 0 }),
    logoutOthers: () => Promise.resolve({ ended: 0 }),
    ticket() {
      throw new TypeError('A ticket needs SojournModule')
    },
  }
}
