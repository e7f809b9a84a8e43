import * as Nest from '@nestjs/common'
import { APP_GUARD } from '@nestjs/core'
import { MessagePattern } from '@nestjs/microservices'
import { lastValueFrom } from 'rxjs'
import {
  CurrentSession,
  loginAs,
  type RequestSession,
  SessionGuard,
  SessionOptions,
} from '../../libs/integrations/src/nest/index.js'
import { Browser } from '../support/browser.js'
import { adapters, connectTcp, start } from './support.js'

// The suites of gRPC, GraphQL, sockets and events have the step-up on their transports.

@Nest.Controller()
@SessionOptions({ authenticatedWithinSeconds: 300 })
class Account {
  @Nest.Get('email')
  email() {}

  @Nest.Get('payout')
  @SessionOptions({ authType: ['passkey', 'otp'] })
  payout() {}

  @Nest.Get('login/:type')
  @SessionOptions({ require: 'nothing' })
  login(@CurrentSession() session: RequestSession, @Nest.Param('type') authType: string) {
    session.login('ada', { authType })
  }

  @MessagePattern('payout')
  @SessionOptions({ authType: 'passkey' })
  payoutMessage() {
    return 'paid'
  }
}

@Nest.Controller('open')
@SessionOptions({ require: 'nothing' })
class Open {
  @Nest.Get('payout')
  @SessionOptions({ authType: 'passkey' })
  payout() {}
}

describe.each([
  ['no guard named', adapters[0]![1], []],
  ['a global guard', adapters[1]![1], [{ provide: APP_GUARD, useClass: SessionGuard }]],
])('with %s', (_name, adapter, providers) => {
  it('refuses an older or a weaker login, and tells that from no login', async () => {
    const { url, node } = await start({ adapter, providers, controllers: [Account, Open] })
    const browser = new Browser()
    const outcomes = () =>
      Promise.all(
        ['email', 'payout', 'open/payout'].map(async (path) => {
          const { status, body } = await browser.visit(`${url}/${path}`)
          return status === 401 ? body.code : status
        }),
      )
    expect(await outcomes()).toEqual(Array(3).fill('LOGIN_REQUIRED'))
    await browser.visit(`${url}/login/otp`)
    expect(await outcomes()).toEqual([200, 200, 'STEP_UP_REQUIRED'])
    await browser.visit(`${url}/login/passkey`)

    await node.advance(301_000)
    expect(await outcomes()).toEqual(['STEP_UP_REQUIRED', 'STEP_UP_REQUIRED', 200])
    expect((await browser.visit(`${url}/email`)).body).toMatchObject({ authenticatedWithinSeconds: 300 })
    await browser.visit(`${url}/login/passkey`)
    expect(await outcomes()).toEqual([200, 200, 200])
  })
})

it('refuses a message with the same codes', async () => {
  let client
  const { app } = await start({
    controllers: [Account],
    prepare: async (app) => (client = await connectTcp(app)),
  })
  const pay = (sessionId?: string) =>
    lastValueFrom(client.send('payout', { sessionId })).catch(({ code }) => code)
  const [weak, strong] = [await loginAs(app, 'ada'), await loginAs(app, 'ada', { authType: 'passkey' })]
  expect([await pay(), await pay(weak.id), await pay(strong.ticket())]).toEqual([
    'LOGIN_REQUIRED',
    'STEP_UP_REQUIRED',
    'paid',
  ])
})

it.each([
  [{ authenticatedWithin: 300 }, 'authenticatedWithin'],
  [{ authenticatedWithinSeconds: NaN }, 'authenticatedWithinSeconds'],
  [{ authenticatedWithinSeconds: 0 }, 'authenticatedWithinSeconds'],
  [{ authType: [] }, 'authType'],
  [{ authType: '' }, 'authType'],
  [{ authType: 'otp', require: 'nothing' }, 'require'],
])('refuses the options %j, which could leave a route open', (options, name) => {
  expect(() => SessionOptions(options as never)).toThrow(`@SessionOptions option "${name}"`)
})
