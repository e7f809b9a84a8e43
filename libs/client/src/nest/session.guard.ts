import {
  type CanActivate,
  type ExecutionContext,
  Inject,
  Injectable,
  UnauthorizedException,
} from '@nestjs/common'
import { inTransport } from './exceptions.js'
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
    throw await inTransport(context, new UnauthorizedException())
  }
}
