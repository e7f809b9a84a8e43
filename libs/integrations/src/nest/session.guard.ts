import {
  type CanActivate,
  type ExecutionContext,
  Inject,
  Injectable,
  UnauthorizedException,
} from '@nestjs/common'
import { refuseEvent } from './event-refusal.js'
import { inTransport } from './exceptions.js'
import { isEventHandler } from './metadata.js'
import { OnePerProcess } from './one-per-process.js'
import { GUARD_VERDICT, type OpenSession } from './open-session.js'
import { SessionLoader } from './session-loader.service.js'
import { routeOptionsOf } from './session-options.decorator.js'

/** Lets a request or a message through if its session has a principal. `@SessionOptions` can ask for less. */
@OnePerProcess('SessionGuard')
@Injectable()
export class SessionGuard implements CanActivate {
  constructor(@Inject(SessionLoader) private readonly loader: SessionLoader) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const { require } = routeOptionsOf(context)
    if (require === 'nothing') return true
    // A test's mock of the loader may return an object that has only `principal`.
    const session = (await this.loader.load(context)) as Partial<OpenSession>
    const admitted = require === 'session' ? !session.isNew : typeof session.principal === 'string'
    session[GUARD_VERDICT]?.(admitted)
    if (admitted) return true
    if (context.getType() === 'rpc' && isEventHandler(context.getHandler()))
      throw await refuseEvent(context, session.isNew ? 'noSession' : 'noPrincipal')
    throw await inTransport(context, new UnauthorizedException())
  }
}
