// Events that wait in a real broker. The consumer is down while they are sent.
import { setTimeout as sleep } from 'node:timers/promises'
import * as Nest from '@nestjs/common'
import { ClientProxyFactory, EventPattern, Payload, RpcException, Transport } from '@nestjs/microservices'
import { Partitioners } from 'kafkajs'
import { lastValueFrom, of, throwError } from 'rxjs'
import { SojournError } from '#client'
import { openTestNode } from '#testing'
import {
  CurrentSession,
  type EventRefusal,
  loginAs,
  type RequestSession,
  SessionGuard,
  type SojournTestingOptions,
} from '../../libs/integrations/src/nest/index.js'
import { brokers, describeKafka, readTopic, uniquePrefix, withAdmin } from '../support/kafka.js'
import { eventually } from '../support/processes.js'
import { watched } from '../support/store-apps.js'
import { closing, start } from './support.js'

const [OLD, NEW] = ['the secret that is on its way out', 'the secret that replaces it']
const producer = { createPartitioner: Partitioners.DefaultPartitioner }

interface Consuming extends SojournTestingOptions {
  filter?: Nest.ExceptionFilter
  fromBeginning?: boolean
}

/** A gateway that sends orders to a topic of its own, and a way to start their consumer. */
async function shop() {
  const groupId = uniquePrefix()
  const topic = `${groupId}.orders`
  const handled: object[] = []
  await withAdmin((admin) => admin.createTopics({ topics: [{ topic, numPartitions: 1 }] }))
  const sessions = closing(await openTestNode({ secretAttributes: 'token' }))
  const options = { client: { brokers }, producer, producerOnlyMode: true }
  const client = closing(ClientProxyFactory.create({ transport: Transport.KAFKA, options }))
  const emit = (sessionId: string | undefined, item: string) =>
    lastValueFrom(client.emit(topic, { sessionId, item }))
  await client.connect()

  @Nest.Controller()
  class Gateway {
    @Nest.Post('login/:user')
    login(@CurrentSession() session: RequestSession, @Nest.Param('user') user: string) {
      session.login(user)
    }

    @Nest.Post('logout')
    logout(@CurrentSession() session: RequestSession) {
      session.logout()
    }

    @Nest.Post('orders/:item')
    @Nest.HttpCode(202)
    @Nest.UseGuards(SessionGuard)
    async order(
      @CurrentSession() session: RequestSession,
      @Nest.Param('item') item: string,
      @Nest.Query() { ttl },
    ) {
      await emit(session.ticket({ ttlSeconds: ttl && Number(ttl) }), item)
      delete session.attributes.coupon
    }
  }

  @Nest.Controller()
  class Orders {
    @EventPattern(topic)
    @Nest.UseGuards(SessionGuard)
    place(@CurrentSession() session: RequestSession, @Payload() { item }) {
      const { principal, hasEnded, attributes } = session
      handled.push({ item, principal, hasEnded, attributes: { ...attributes } })
      session.increment('orders')
    }
  }

  const { app, url } = await start({ controllers: [Gateway], options: { sessions, ticketSecret: OLD } })
  const post = (path: string, cookie: string) =>
    fetch(`${url}/${path}`, { method: 'POST', headers: { cookie } })

  async function consume({ filter, fromBeginning = true, ...given }: Consuming = {}) {
    // When its retries run out, kafkajs restarts the consumer. One that is closed just then stays in its group.
    const retry = { retries: 10_000, initialRetryTime: 50, maxRetryTime: 100 }
    const consumer = { groupId, maxWaitTimeInMs: 100, retry }
    const options = { client: { brokers }, producer, consumer, subscribe: { fromBeginning }, postfixId: '' }
    const started = await start({
      controllers: [Orders],
      options: { sessions, ticketSecret: [NEW, OLD], ...given },
      prepare(app) {
        if (filter) app.useGlobalFilters(filter)
        app.connectMicroservice({ transport: Transport.KAFKA, options }, { inheritAppConfig: true })
        return app.startAllMicroservices()
      },
    })
    const lines = (beginning: string) => started.logged.filter((line) => line.startsWith(beginning))
    const refusedAgain = () => eventually(() => lines('Refused').length >= 3 && lines('Refused'))
    return { ...started, lines, refusedAgain }
  }

  /** The group's position, or -1 if it has none. */
  async function committed() {
    const [stored] = await withAdmin((admin) => admin.fetchOffsets({ groupId, topics: [topic] }))
    return Number(stored!.partitions[0]!.offset)
  }

  const committedUpTo = (offset: number) => eventually(async () => (await committed()) === offset)
  return { app, sessions, topic, handled, emit, post, consume, committed, committedUpTo }
}

describeKafka('an event on Kafka', () => {
  it('is handled whatever has become of its sender', async () => {
    const { app, sessions, topic, handled, post, consume, committedUpTo } = await shop()
    const attributes = { coupon: 'spring', token: 'secret' }
    async function order(user: string, { ttl = 900, maxInactiveSeconds = 3600 } = {}) {
      const login = await loginAs(app, user, { attributes, maxInactiveSeconds })
      expect((await post(`orders/tea?ttl=${ttl}`, login.cookie)).status).toBe(202)
      return login
    }

    const stayed = await order('stayed')
    await post('logout', (await order('logged out')).cookie)
    await order('gone idle', { maxInactiveSeconds: 60 })
    await post('login/logged in again', (await order('logged in again')).cookie)
    await order('outlived the ticket', { ttl: 2 })
    await Promise.all([sleep(2001), sessions.advance(61_000)])

    const { lines } = await consume()
    await committedUpTo(5)
    const live = { item: 'tea', hasEnded: false, attributes: { token: 'secret' } }
    const past = { item: 'tea', hasEnded: true, attributes: { coupon: 'spring' } }
    expect(handled).toEqual([
      { principal: 'stayed', ...live },
      { principal: 'logged out', ...past },
      { principal: 'gone idle', ...past },
      { principal: 'logged in again', ...past },
      { principal: 'outlived the ticket', ...live },
    ])
    expect((await sessions.get(stayed.id))!.attributes.orders).toBe(1)
    expect(await sessions.count()).toBe(3)
    expect(lines('The event at')).toHaveLength(3)
    for (const { value } of await readTopic(topic)) expect(String(value)).not.toContain(stayed.id)
  })

  it.each([
    ['a missing', undefined, /no secret.*"ticketSecret"/],
    ['a wrong', NEW, /unknown secret.*"ticketSecret"/],
  ])(
    'is not committed under %s secret, and is handled once that is mended',
    async (_what, ticketSecret, why) => {
      const { app, topic, handled, emit, consume, committed, committedUpTo } = await shop()
      const ada = await loginAs(app, 'ada')
      for (const item of ['tea', 'jam']) await emit(ada.ticket(), item)

      const misconfigured = await consume({ ticketSecret })
      for (const line of await misconfigured.refusedAgain()) {
        expect(line).toContain(`${topic}[0]@0`)
        expect(line).toMatch(why)
      }
      await misconfigured.app.close()
      expect([handled, await committed()]).toEqual([[], -1])

      await consume()
      await committedUpTo(2)
      expect(handled).toMatchObject([{ item: 'tea' }, { item: 'jam' }])
    },
  )

  it('is not lost by a new group that reads from the end', async () => {
    const { app, handled, emit, consume, committedUpTo } = await shop()
    const ada = await loginAs(app, 'ada')
    const misconfigured = await consume({ ticketSecret: NEW, fromBeginning: false })
    // The group finds the topic's end some time after it has joined, and misses what was sent before.
    let sent = 0
    await eventually(async () => {
      await emit(ada.ticket(), String(sent++))
      return misconfigured.lines('Refused').length > 0
    })
    const [first] = await misconfigured.refusedAgain()
    await misconfigured.app.close()

    await consume({ fromBeginning: false })
    await committedUpTo(sent)
    expect(handled).toHaveLength(sent - Number(/@(\d+)/.exec(first!)![1]))
  })

  it("is skipped if the application's filter says so, or its sender was erased", async () => {
    const { app, sessions, handled, emit, consume, committed } = await shop()
    const [ada, eve] = [await loginAs(app, 'ada'), await loginAs(app, 'eve')]
    const expired = ada.ticket({ ttlSeconds: 0.001 })
    await sleep(2)
    await emit(eve.ticket(), 'of an erased sender')
    await emit(expired, 'too late')
    await emit(ada.ticket(), 'tea')
    await emit(undefined, 'of nobody')
    await emit(ada.ticket(), 'waiting')
    await sessions.erase({ principal: 'eve' })

    const seen = new Set<string>()
    @Nest.Catch()
    class SkipExpired {
      catch(exception: RpcException) {
        const refusal = exception.getError() as EventRefusal
        seen.add(refusal.reason)
        return refusal.reason === 'expired' ? of(null) : throwError(() => refusal)
      }
    }
    const { lines } = await consume({ filter: new SkipExpired() })
    await eventually(() => lines('Refused').length >= 4)
    expect([...seen]).toEqual(['expired', 'noSession'])
    expect(lines('Skipped')).toEqual([expect.stringMatching(/@0: its sender has been erased/)])
    expect([handled, await committed()]).toMatchObject([[{ item: 'tea' }], 3])
  })

  it('waits while the history cannot be reached', async () => {
    const { app, sessions: node, handled, emit, consume, committed, committedUpTo } = await shop()
    const ada = await loginAs(app, 'ada')
    await emit(ada.ticket(), 'tea')
    await node.invalidate(ada.id)
    const { sessions, faults } = watched(node)
    faults.recall = () => Promise.reject(new SojournError('UNAVAILABLE', 'no node answers'))

    const { lines } = await consume({ sessions })
    await eventually(() => lines('no node answers').length >= 3)
    expect(await committed()).toBe(-1)
    delete faults.recall
    await committedUpTo(1)
    expect(handled).toMatchObject([{ principal: 'ada', hasEnded: true }])
  })
})
