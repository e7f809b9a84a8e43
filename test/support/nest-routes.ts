import * as Nest from '@nestjs/common'
import { MessagePattern, Payload } from '@nestjs/microservices'
import { of } from 'rxjs'
import {
  CurrentSession,
  type RequestSession,
  SessionGuard,
  SessionOptions,
} from '../../libs/integrations/src/nest/index.js'

export type Shop = RequestSession<{ a: number; b: number; views: number; bad: unknown }>
export type Handler = (session: Shop, response) => unknown

/** A test adds one, and calls `run/<index>` or, to write the response itself, `own/<index>`. */
export const handlers: Handler[] = []

@Nest.Controller()
export class Routes {
  @Nest.Get('run/:n')
  async run(@CurrentSession() session: Shop, @Nest.Param('n') n, @Nest.Res({ passthrough: true }) response) {
    return { result: await handlers[n]!(session, response) }
  }

  @Nest.Get('own/:n')
  own(@CurrentSession() session: Shop, @Nest.Param('n') n, @Nest.Res() response) {
    setImmediate(() => handlers[n]!(session, response))
  }

  @Nest.Sse('stream')
  stream(@CurrentSession() session: Shop) {
    session.attributes.a = 1
    return of({ data: 'first' }, { data: 'second' })
  }

  @Nest.Get('poll')
  @SessionOptions({ extend: false })
  poll(@CurrentSession() session: Shop) {
    return session.attributes
  }

  @Nest.Get('private')
  @Nest.UseGuards(SessionGuard)
  private() {}

  @Nest.Get('known')
  @Nest.UseGuards(SessionGuard)
  @SessionOptions({ require: 'session' })
  known() {}

  @Nest.Get('open')
  @Nest.UseGuards(SessionGuard)
  @SessionOptions({ require: 'nothing' })
  open() {}

  @Nest.Get('plain')
  plain() {}

  @MessagePattern('add')
  @Nest.UseGuards(SessionGuard)
  add(@CurrentSession() session: Shop, @Payload() { a }) {
    session.attributes.a = a
    return session.principal
  }
}
