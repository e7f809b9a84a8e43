import {
  type CanActivate,
  type ExecutionContext,
  Inject,
  Injectable,
  UnauthorizedException,
} from '@nestjs/common'
import type { RequestSession } from '../request/request-session.js'
import { ADMIT, denialBodyOf, denialOf, type Gated } from '../request/requirement.js'
import { refuseEvent } from './event-refusal.js'
import { inTransport, rethrow } from './exceptions.js'
import { isEventHandler } from './metadata.js'
import { OnePerProcess } from './one-per-process.js'
import { routeOptionsOf } from './route-options.js'
import { SessionLoader } from './session-loader.service.js'

/** Lets a request or a message through if its session has a principal. `@SessionOptions` can ask for more or less. */
@OnePerProcess('SessionGuard')
@Injectable()
export class SessionGuard implements CanActivate {
  constructor(@Inject(SessionLoader) private readonly loader: SessionLoader) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const requirement = routeOptionsOf(context)
    if (requirement.require === 'nothing') return true
    // A test's mock of the loader may return an object that has only `principal`.
    const session: Partial<RequestSession & Gated> = await this.loader.load(context)
    const admitting = session[ADMIT]?.(requirement).catch((error) => rethrow(context, error))
    const denial = admitting ? await admitting : denialOf(session, requirement)
    if (!denial) return true
    if (context.getType() === 'rpc' && isEventHandler(context.getHandler())) {
      const noLogin = session.isNew ? 'noSession' : 'noPrincipal'
      throw await refuseEvent(context, denial === 'LOGIN_REQUIRED' ? noLogin : 'stepUpRequired')
    }
    throw await inTransport(context, new UnauthorizedException(denialBodyOf(denial, requirement)))
  }
}
