import * as Nest from '@nestjs/common'
import { MessagePattern, Server } from '@nestjs/microservices'
import { lastValueFrom } from 'rxjs'
import {
  CurrentSession,
  loginAs,
  type RequestSession,
  SessionGuard,
} from '../../libs/integrations/src/nest/index.js'
import { start } from './support.js'

class Direct extends Server {
  listen = (ready: () => void) => ready()
  close() {}
  on() {}
  unwrap = <T>() => undefined as T
}

@Nest.Controller()
class Orders {
  @MessagePattern('place')
  @Nest.UseGuards(SessionGuard)
  place(@CurrentSession() session: RequestSession) {
    session.increment('orders')
    return session.principal
  }
}

it.each([
  ['one context for all its messages', [{ connection: 1 }]],
  ['no context', []],
])('each message has its own session on a transport with %s', async (_what, context) => {
  const strategy = new Direct()
  const { app, node } = await start({ controllers: [Orders] })
  app.connectMicroservice({ strategy })
  await app.startAllMicroservices()
  const place = async (sessionId?: string) =>
    lastValueFrom(await strategy.getHandlerByPattern('place')!({ sessionId }, ...context))

  const [ada, bob] = [await loginAs(app, 'ada'), await loginAs(app, 'bob')]
  expect([await place(ada.id), await place(bob.ticket())]).toEqual(['ada', 'bob'])
  await expect(place()).rejects.toMatchObject({ statusCode: 401 })
  expect((await node.get(bob.id))!.attributes).toEqual({ orders: 1 })
})
