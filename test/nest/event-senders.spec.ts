// Whose session an `@EventPattern` handler gets. kafka.e2e-spec.ts shows what a broker then commits.
import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { inspect } from 'node:util'
import { jest } from '@jest/globals'
import * as Nest from '@nestjs/common'
import { REQUEST } from '@nestjs/core'
import {
  EventPattern,
  KafkaContext,
  MessagePattern,
  Payload,
  RmqContext,
  Server,
  ServerRMQ,
} from '@nestjs/microservices'
import { isObservable, lastValueFrom } from 'rxjs'
import { openTestNode, type TestNodeSettings } from '#testing'
import {
  CurrentSession,
  loginAs,
  type RequestSession,
  SessionGuard,
  SessionLoader,
  SessionOptions,
  type SojournTestingOptions,
} from '../../libs/integrations/src/nest/index.js'
import { eventually } from '../support/processes.js'
import { watched } from '../support/store-apps.js'
import { closing, connectTcp, down, start } from './support.js'

const MINUTE = 60_000
const fixture = JSON.parse(readFileSync(new URL('../fixtures/tickets.json', import.meta.url), 'utf8'))
const [format1] = fixture.formats

type Work = (session: RequestSession) => unknown

/** Calls handlers as a transport does, with the contexts that Nest's own transports make. */
class Direct extends Server {
  listen = (ready: () => void) => ready()
  close() {}
  on() {}
  unwrap = <T>() => undefined as T
}

const onKafka = (timestamp: number) =>
  new KafkaContext([{ offset: '7', timestamp: String(timestamp) }, 0, 'orders'] as never)
const onRabbit = (properties: object) => new RmqContext([{ properties }, {}, 'orders'])

const heard: RequestSession[] = []

@Nest.Catch()
class WhoFailed {
  constructor(@Nest.Inject(SessionLoader) private readonly loader: SessionLoader) {}
  catch = (_error: unknown, host: Nest.ArgumentsHost) => this.loader.load(host)
}

@Nest.Controller()
class Orders {
  @EventPattern('guarded')
  @Nest.UseGuards(SessionGuard)
  async guarded(@CurrentSession() session: RequestSession, @Payload() { work }: { work?: Work }) {
    heard.push(session)
    await work?.(session)
    return session
  }

  @EventPattern('open')
  open(@CurrentSession() session: RequestSession) {
    return session
  }

  @EventPattern('anonymous')
  @Nest.UseGuards(SessionGuard)
  @SessionOptions({ require: 'session' })
  anonymous(@CurrentSession() session: RequestSession) {
    return session
  }

  @EventPattern('recent')
  @SessionOptions({ authenticatedWithinSeconds: 300 })
  recent(@CurrentSession() session: RequestSession) {
    return session
  }

  @EventPattern('filtered')
  @Nest.UseGuards(SessionGuard)
  @Nest.UseFilters(WhoFailed)
  filtered() {}

  @MessagePattern('request')
  @Nest.UseGuards(SessionGuard)
  request(@CurrentSession() session: RequestSession) {
    return session
  }
}

const injectedSession = {
  provide: 'session',
  inject: [SessionLoader, REQUEST],
  useFactory: (loader: SessionLoader, request: object) => loader.load(request),
}

@Nest.Controller()
class Scoped {
  constructor(@Nest.Inject('session') private readonly session: RequestSession) {}

  @EventPattern({ scoped: 'event' })
  event() {
    return this.session
  }

  @MessagePattern({ scoped: 'request' })
  request() {
    return this.session
  }
}

async function shop({
  node: settings,
  ...options
}: SojournTestingOptions & { node?: TestNodeSettings } = {}) {
  const node = closing(await openTestNode(settings))
  const { sessions, names, faults } = watched(node)
  const strategy = new Direct()
  const { app, logged } = await start({
    controllers: [Orders, Scoped],
    providers: [injectedSession],
    options: { sessions, ticketSecret: fixture.secret, ...options },
  })
  app.connectMicroservice({ strategy })
  await app.startAllMicroservices()

  async function deliver(
    sessionId: string | undefined,
    { to = 'guarded', context = onKafka(Date.now()) as object, work = undefined as Work | undefined } = {},
  ): Promise<RequestSession> {
    const result = await strategy.getHandlerByPattern(to)!({ sessionId, work }, context)
    return (isObservable(result) ? await lastValueFrom(result) : result) as RequestSession
  }

  /** A ticket that a request made, which knows the session's version. */
  const ticketOf = async (id: string) => (await deliver(id, { to: 'request' })).ticket()
  return {
    app,
    node,
    names,
    faults,
    logged,
    deliver,
    ticketOf,
    ada: await loginAs(app, 'ada', { attributes: { cart: 1 } }),
  }
}

function moveClock(ms: number) {
  const now = Date.now.bind(Date)
  jest.spyOn(Date, 'now').mockImplementation(() => now() + ms)
}

const refusedFor = (reason: string) => ({ statusCode: 401, code: 'EVENT_REFUSED', reason })

afterEach(() => jest.restoreAllMocks())

describe('the session of an event', () => {
  it('needs a login that was recent at the time of the message, live or not', async () => {
    const { deliver, node, ada } = await shop()
    const [ticket, sentAt] = [ada.ticket(), Date.now()]
    moveClock(10 * MINUTE)
    for (const hasEnded of [false, true]) {
      const early = { to: 'recent', context: onKafka(sentAt) }
      expect(await deliver(ticket, early)).toMatchObject({ principal: 'ada', hasEnded })
      await expect(deliver(ticket, { to: 'recent' })).rejects.toMatchObject(refusedFor('stepUpRequired'))
      await node.invalidate(ada.id)
    }
  })

  it('does not take a login for recent because the message is dated before its ticket', async () => {
    const { deliver, ada } = await shop()
    const context = onKafka(Date.now())
    moveClock(6 * MINUTE)
    await expect(deliver(ada.ticket(), { to: 'recent', context })).rejects.toMatchObject(
      refusedFor('stepUpRequired'),
    )
  })

  it('takes one call while it is live, and needs no history', async () => {
    const { deliver, names, ada } = await shop({ node: { audit: false } })
    names()
    expect(await deliver(ada.ticket())).toMatchObject({ principal: 'ada', hasEnded: false, id: ada.id })
    expect(names()).toEqual(['access'])
  })

  it("is the version that its sender had, even if the node's clock is ahead", async () => {
    const { node, deliver, ticketOf, ada } = await shop()
    await node.advance(10 * MINUTE)
    await node.update(ada.id, { set: { cart: 2 } })
    const ticket = await ticketOf(ada.id)
    await node.update(ada.id, { set: { cart: 3 } })
    await node.invalidate(ada.id)

    const session = await deliver(ticket)
    expect(session).toMatchObject({ principal: 'ada', handle: ada.handle, hasEnded: true, isNew: false })
    expect([session.attributes, session.id, session.signal.aborted]).toEqual([{ cart: 2 }, undefined, true])
    expect(inspect(session, { depth: 9 })).not.toContain(ada.id)
  })

  it("stays its sender's when the same id has become another user's", async () => {
    const { node, deliver, ticketOf, ada } = await shop()
    const tickets = [await ticketOf(ada.id), ada.ticket()]
    await node.update(ada.id, { principal: 'bob' })
    const work: Work = (session) => (session.increment('cart'), session.logout())
    for (const ticket of tickets) {
      const session = await deliver(ticket, { work })
      expect(session).toMatchObject({ principal: 'ada', hasEnded: true })
      for (const each of [ticket, session.ticket()])
        await expect(deliver(each, { to: 'request' })).rejects.toMatchObject({ statusCode: 401 })
    }
    expect(await node.get(ada.id)).toMatchObject({ principal: 'bob', attributes: { cart: 1 } })
  })

  it('has no principal if the login came after the ticket', async () => {
    const { node, deliver } = await shop()
    const { id } = await node.create()
    const ticket = (await deliver(id, { to: 'open' })).ticket()
    await node.update(id, { principal: 'bob' })
    await expect(deliver(ticket)).rejects.toMatchObject(refusedFor('noPrincipal'))
    expect(await deliver(ticket, { to: 'anonymous' })).toMatchObject({ principal: null, hasEnded: true })
  })

  it('can be passed on to a later event after its end, but not to a request', async () => {
    const { node, deliver, ada } = await shop()
    const first = ada.ticket()
    await node.invalidate(ada.id)
    const sent = onKafka(Date.now())
    moveClock(60 * MINUTE)
    const second = (await deliver(first, { context: sent })).ticket()
    expect(await deliver(second)).toMatchObject({ principal: 'ada', attributes: { cart: 1 }, hasEnded: true })
    await expect(deliver(second, { to: 'request' })).rejects.toEqual({
      statusCode: 401,
      code: 'LOGIN_REQUIRED',
      message: 'Unauthorized',
    })
  })

  it.each<[string, Work, number]>([
    ['an assignment', (session) => (session.attributes.cart = 5), 1],
    ['an increment that is saved', (session) => (session.increment('cart'), session.save()), 1],
    ['a login', (session) => session.login('bob'), 1],
    ['no change', () => {}, 0],
  ])('stores nothing after its end, and says so for %s', async (_what, work, warnings) => {
    const { node, deliver, logged, ada } = await shop({ saveOnCreate: true })
    const ticket = ada.ticket()
    await node.invalidate(ada.id)
    await deliver(ticket, { work })
    await sleep(5)
    expect(await node.count()).toBe(0)
    expect(logged).toEqual(Array(warnings).fill(expect.stringMatching(/orders\[0\]@7 .* not saved/)))
  })

  it("may end while the handler runs, which hides neither the handler's success nor its failure", async () => {
    const { app, node, deliver, logged } = await shop()
    const work: Work = async (session) => (await node.invalidate(session.id!), session.increment('cart'))
    await deliver((await loginAs(app, 'bob')).ticket(), { work })
    expect(logged).toEqual([expect.stringContaining('not saved')])

    const failing: Work = async (session) => (await work(session), Promise.reject(new Error('no stock')))
    await expect(deliver((await loginAs(app, 'cy')).ticket(), { work: failing })).rejects.toBeDefined()
    expect(logged.at(-1)).toContain('no stock')
  })

  it('is the same for a request-scoped provider, which loads it before the handler is known', async () => {
    const { node, deliver, ada } = await shop()
    const ticket = ada.ticket()
    await node.invalidate(ada.id)
    expect(await deliver(ticket, { to: '{"scoped":"event"}' })).toMatchObject({ principal: 'ada' })
    expect(await deliver(ticket, { to: '{"scoped":"request"}' })).toMatchObject({ principal: null })
  })

  it('comes from the history on TCP too', async () => {
    const { app, node, ada } = await shop()
    const sessionId = ada.ticket()
    await node.invalidate(ada.id)
    heard.length = 0
    await lastValueFrom((await connectTcp(app)).emit('guarded', { sessionId }))
    await eventually(() => expect(heard).toMatchObject([{ principal: 'ada', hasEnded: true }]))
  })
})

describe('a ticket that has expired by its delivery', () => {
  it.each<[string, (sentAt: number) => object]>([
    ['Kafka', onKafka],
    ['RabbitMQ, in seconds', (sentAt) => onRabbit({ timestamp: Math.floor(sentAt / 1000) })],
    ['RabbitMQ, in milliseconds', (sentAt) => onRabbit({ timestamp: sentAt })],
    ['RabbitMQ, by the broker', (sentAt) => onRabbit({ timestamp: 1, headers: { timestamp_in_ms: sentAt } })],
  ])('is judged at the time of its message on %s', async (_where, context) => {
    const { deliver, ada } = await shop()
    const [ticket, madeAt] = [ada.ticket(), Date.now()]
    moveClock(20 * MINUTE)
    expect(await deliver(ticket, { context: context(madeAt + 14 * MINUTE) })).toMatchObject({
      principal: 'ada',
    })
    for (const sentAt of [madeAt + 16 * MINUTE, madeAt - 60 * MINUTE, 0, -1])
      await expect(deliver(ticket, { context: context(sentAt) })).rejects.toMatchObject(refusedFor('expired'))
  })

  it('is refused where a message has no time, and in a request', async () => {
    const { deliver, ada } = await shop()
    const [ticket, sent] = [ada.ticket(), onKafka(Date.now())]
    moveClock(20 * MINUTE)
    for (const context of [{}, onRabbit({})])
      await expect(deliver(ticket, { context })).rejects.toMatchObject(refusedFor('expired'))
    await expect(deliver(ticket, { to: 'request', context: sent })).rejects.toMatchObject({ statusCode: 401 })
  })
})

describe('an event that cannot be admitted', () => {
  it('is refused and logged with its reason, even without a guard', async () => {
    const { deliver, logged, ada } = await shop()
    const [stranger, elsewhere] = [await shop({ ticketSecret: 'a secret of somebody else' }), await shop()]
    Nest.Logger.overrideLogger({ log() {}, warn() {}, error: (line: unknown) => logged.push(String(line)) })
    const tickets = {
      unknownSecret: stranger.ada.ticket(),
      unknownFormat: ada.ticket().replace('t2', 't3'),
      noHistory: elsewhere.ada.ticket(),
    }
    for (const [reason, ticket] of Object.entries(tickets))
      for (const to of ['guarded', 'open']) {
        const refusal = await deliver(ticket, { to }).catch((error) => error)
        expect(refusal).toMatchObject(refusedFor(reason))
        expect(logged.splice(0)).toContain(refusal.message)
      }
  })

  it('includes one with no ticket, or with the bare id of a session that has ended', async () => {
    const { node, deliver, ada } = await shop()
    await node.invalidate(ada.id)
    for (const sessionId of [undefined, ada.id]) {
      await expect(deliver(sessionId)).rejects.toMatchObject(refusedFor('noSession'))
      expect(await deliver(sessionId, { to: 'open' })).toMatchObject({ isNew: true, hasEnded: false })
    }
  })

  it("includes one whose ticket was made long after the session's end, but not just after", async () => {
    const { node, deliver, ada } = await shop()
    await node.invalidate(ada.id)
    expect(await deliver(ada.ticket())).toMatchObject({ hasEnded: true })
    moveClock(6 * MINUTE)
    await expect(deliver(ada.ticket())).rejects.toMatchObject(refusedFor('madeAfterEnd'))
  })

  it('is logged and left unacknowledged on RabbitMQ, as is one that meets an outage', async () => {
    const { app, logged, faults, ada } = await shop()
    const server = Object.assign(new ServerRMQ({ noAck: false }), { listen: (ready: () => void) => ready() })
    app.connectMicroservice({ strategy: server })
    await app.startAllMicroservices()
    const channel = { ack: jest.fn(), nack: jest.fn(), reject: jest.fn() }
    const deliver = (sessionId: string) => {
      const content = Buffer.from(JSON.stringify({ pattern: 'guarded', data: { sessionId } }))
      return server.handleMessage({ content, properties: {}, fields: {} }, channel)
    }
    const ticket = ada.ticket()
    await deliver(ticket.replace('t2', 't3'))
    await eventually(() => logged.some((line) => /^Refused an event: .*unknownFormat/.test(line)))
    faults.access = down
    await deliver(ticket)
    await eventually(() => logged.some((line) => line.startsWith('An event for guarded failed')))
    expect(Object.values(channel).flatMap(({ mock }) => mock.calls)).toEqual([])
    expect(logged.join()).not.toContain(ticket.split('.')[2])
  })

  it('includes one whose session has ended where no history is kept', async () => {
    const { node, deliver, ada } = await shop({ node: { audit: false } })
    await node.invalidate(ada.id)
    await expect(deliver(ada.ticket())).rejects.toMatchObject(refusedFor('noHistory'))
  })

  it('includes one that is older than the history', async () => {
    const { node, deliver, ada } = await shop({ node: { historySeconds: 3600 } })
    const ticket = ada.ticket()
    await node.advance(24 * 60 * MINUTE)
    await expect(deliver(ticket)).rejects.toMatchObject(refusedFor('noHistory'))
  })

  it('gives its filter an empty session', async () => {
    const { deliver, ada } = await shop()
    expect(await deliver(`${ada.ticket()}x`, { to: 'filtered' })).toMatchObject({ isNew: true })
  })

  it('reaches the filters if its sender was erased and the application acknowledges by itself', async () => {
    const { node, deliver, ada } = await shop()
    await node.erase({ principal: 'ada' })
    await expect(deliver(ada.ticket(), { context: onRabbit({}) })).rejects.toMatchObject(refusedFor('erased'))
  })
})

describe('a ticket that the first release sealed', () => {
  const { ticket, content } = format1
  const session = { id: content.id, principal: 'bob', attributes: { cart: 1 } }

  it.each([true, false])('opens its live session, with audit: %s', async (audit) => {
    const { node, deliver } = await shop({ node: { audit } })
    await node.create(session)
    for (const to of ['guarded', 'request'])
      expect(await deliver(ticket, { to })).toMatchObject({ principal: 'bob', hasEnded: false })
  })

  it('opens the session as it was at the time of the message', async () => {
    const { node, deliver } = await shop()
    await node.create(session)
    const context = onKafka(Date.now())
    await node.advance(1000)
    const then = { principal: 'bob', attributes: { cart: 1 }, hasEnded: true }
    await node.update(session.id, { principal: 'eve', set: { cart: 2 } })
    expect(await deliver(ticket, { context })).toMatchObject(then)
    await node.invalidate(session.id)
    expect(await deliver(ticket, { context })).toMatchObject(then)
  })

  it('is refused if the user may have changed between the ticket and the message', async () => {
    const madeAt = Date.now() + MINUTE
    const { node, deliver } = await shop({ ticketTtlSeconds: (content.expiresAt - madeAt) / 1000 })
    await node.create(session)
    moveClock(5 * MINUTE)
    await node.update(session.id, { principal: 'eve' })
    await expect(deliver(ticket)).rejects.toMatchObject(refusedFor('unknownUser'))
  })
})
