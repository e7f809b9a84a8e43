import { EventEmitter, on } from 'node:events'
import { ApolloDriver } from '@nestjs/apollo'
import * as Nest from '@nestjs/common'
import { Args, GraphQLModule, Mutation, Query, ResolveField, Resolver, Subscription } from '@nestjs/graphql'
import { createClient } from 'graphql-ws'
import WebSocket from 'ws'
import { SojournError } from '#client'
import { openTestNode } from '#testing'
import {
  CurrentSession,
  loginAs,
  type RequestSession,
  SessionGuard,
  SessionOptions,
} from '../../libs/integrations/src/nest/index.js'
import { Browser } from '../support/browser.js'
import { eventually } from '../support/processes.js'
import { watched } from '../support/store-apps.js'
import { adapters, closing, idIn, start } from './support.js'

const typeDefs = `
  type Cart { owner: String }
  type Query { me: String, cart: Cart }
  type Mutation { login(name: String!): Boolean, add: Boolean, checkout: Boolean, pay: Boolean }
  type Subscription { news: String }`

const news = new EventEmitter()

@Resolver('Cart')
class Shop {
  @Query('me')
  @Nest.UseGuards(SessionGuard)
  me(@CurrentSession() session: RequestSession) {
    return session.principal
  }

  @Query('cart')
  cart() {
    return {}
  }

  @ResolveField('owner')
  owner(@CurrentSession() session: RequestSession) {
    session.increment('looks')
    return session.principal
  }

  @Mutation('login')
  login(@CurrentSession() session: RequestSession, @Args('name') name: string) {
    session.login(name)
  }

  @Mutation('add')
  add(@CurrentSession() session: RequestSession) {
    session.increment('items')
  }

  @Mutation('checkout')
  @Nest.UseGuards(SessionGuard)
  checkout() {}

  @Mutation('pay')
  @SessionOptions({ authType: 'passkey' })
  pay() {}

  @Subscription('news', { resolve: ([text]) => text })
  @Nest.UseGuards(SessionGuard)
  news() {
    return on(news, 'news')
  }
}

/** As the driver was for Nest 10: it uses the application's context itself, and keeps a `req` that is there. */
class SharingDriver extends ApolloDriver {}
Object.assign(SharingDriver.prototype, {
  assignReqProperty: (context, req) => Object.assign(context, { req: context.req ?? req }),
})

describe.each(adapters)('GraphQL on %s', (_name, adapter) => {
  async function shop(context?: unknown, driver = ApolloDriver) {
    const node = closing(await openTestNode())
    const watch = watched(node)
    const graphql = GraphQLModule.forRoot({
      driver,
      typeDefs,
      context,
      subscriptions: { 'graphql-ws': true },
    })
    const { app, url } = await start({
      adapter,
      imports: [graphql],
      providers: [Shop],
      options: { sessions: watch.sessions },
    })
    const browser = new Browser()
    const ask = async (query: string) => {
      const init = {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify({ query }),
      }
      return (await browser.visit(`${url}/graphql`, init)).body
    }
    return { ...watch, app, url, node, browser, ask, stored: () => node.get(idIn(browser.cookie)) }
  }

  it('guards a resolver, and logs in with a cookie', async () => {
    const { ask } = await shop()
    expect((await ask('{ me }')).errors).toMatchObject([{ extensions: { code: 'UNAUTHENTICATED' } }])
    await ask('mutation { login(name: "ada") }')
    expect(await ask('{ me }')).toEqual({ data: { me: 'ada' } })
    expect((await ask('mutation { pay }')).errors).toMatchObject([
      { extensions: { code: 'UNAUTHENTICATED', originalError: { code: 'STEP_UP_REQUIRED' } } },
    ])
  })

  it.each([
    ['an object', (shared) => shared],
    ['a function that always gives the same', (shared) => () => shared],
  ])("gives no stranger the first caller's session when the context is %s", async (_what, contextOf) => {
    const { app, ask, browser } = await shop(contextOf({ shop: 'tea' }), SharingDriver)
    browser.cookie = (await loginAs(app, 'ada')).cookie
    expect(await ask('{ me }')).toEqual({ data: { me: 'ada' } })
    browser.cookie = 'sid=none'
    expect((await ask('{ me }')).data).toEqual({ me: null })
  })

  it("reads the session for each operation of a socket whose context is the connection's", async () => {
    const { app, url, node } = await shop((given) => given, SharingDriver)
    const { id } = await loginAs(app, 'ada')
    const options = { webSocketImpl: WebSocket, lazy: false, connectionParams: { sessionId: id } }
    const client = createClient({ url: `${url}/graphql`, retryAttempts: 0, ...options })
    closing({ close: () => client.dispose() })
    const owner = async () =>
      (await client.iterate({ query: '{ cart { owner } }' }).next()).value.data.cart.owner
    expect(await owner()).toBe('ada')
    await node.invalidate(id)
    expect(await owner()).toBeNull()
  })

  it('reads once for all the fields of a query, nested ones too', async () => {
    const { app, ask, browser, names, stored } = await shop()
    browser.cookie = (await loginAs(app, 'ada')).cookie
    expect((await ask('{ a: me, b: me, cart { owner } }')).data).toEqual({
      a: 'ada',
      b: 'ada',
      cart: { owner: 'ada' },
    })
    expect(names().filter((name) => name === 'access')).toHaveLength(1)
    expect((await stored())!.attributes).toEqual({ looks: 1 })
  })

  it("keeps one field's write when the guard refuses the next, and reports a failed commit on its field", async () => {
    const { ask, stored, faults } = await shop()
    expect((await ask('mutation { add checkout }')).errors).toMatchObject([{ path: ['checkout'] }])
    expect((await stored())!.attributes).toEqual({ items: 1 })
    faults.update = () => Promise.reject(new SojournError('UNAVAILABLE', 'down'))
    expect((await ask('mutation { add }')).errors).toMatchObject([
      { path: ['add'], message: 'The session service is unavailable' },
    ])
  })

  it.each([
    ['the default context', undefined],
    ['a context with the request alone', (given) => ({ req: given.extra?.request ?? given.req ?? given })],
  ])('closes a guarded subscription when its session ends, with %s', async (_how, context) => {
    const { app, url, node } = await shop(context)
    const { id, cookie } = await loginAs(app, 'ada')
    class WithCookie extends WebSocket {
      constructor(address: string, protocol: string) {
        super(address, protocol, { headers: { cookie } })
      }
    }
    const client = createClient({ url: `${url}/graphql`, webSocketImpl: WithCookie, retryAttempts: 0 })
    const results = client.iterate({ query: 'subscription { news }' })
    const first = results.next()
    await eventually(() => news.emit('news', 'hello'))
    expect((await first).value).toEqual({ data: { news: 'hello' } })
    await node.invalidate(id)
    await expect(results.next()).rejects.toMatchObject({ code: 1008 })
    await eventually(() => news.listenerCount('news') === 0)
  })
})
