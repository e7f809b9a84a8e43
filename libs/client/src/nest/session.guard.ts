import {
  type CanActivate,
  type ExecutionContext,
  Inject,
  Injectable,
  UnauthorizedException,
} from '@nestjs/common'
import { inTransport } from './exceptions.js'
import { SessionLoader } from './session-loader.service.js'
import { routeOptionsOf } from './session-options.decorator.js'

/** Lets a request or a message through if its session has a principal. `@SessionOptions` can ask for less. */
@Injectable()
export class SessionGuard implements CanActivate {
  constructor(@Inject(SessionLoader) private readonly loader: SessionLoader) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const { require } = routeOptionsOf(context)
    if (require === 'nothing') return true
    const session = await this.loader.load(context)
    if (require === 'session' ? !session.isNew : session.principal !== null) return true
    // Someone who is turned away gets no session, whatever `saveOnCreate` says.
    if (session.isNew) session.logout()
    throw await inTransport(context, new UnauthorizedException())
  }
}
