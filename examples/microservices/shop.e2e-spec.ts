// All three applications on their real transports, with the sessions on one test node.
// The orders service needs a broker, which `npm test` starts where Java is installed.
import { setTimeout as sleep } from 'node:timers/promises'
import { type INestApplication, Logger } from '@nestjs/common'
import type { ClientProxy } from '@nestjs/microservices'
import { Kafka, logLevel } from 'kafkajs'
import { lastValueFrom } from 'rxjs'
import { loginAs, SojournModule } from 'sojourn-sessions/nest'
import { openTestNode, type TestNode } from 'sojourn-sessions/testing'
import { createTopic, startCarts, startGateway, startOrders } from './applications.js'
import { CARTS } from './gateway.controller.js'
import { ADD_ITEM, ORDER_PLACED } from './messages.js'

const brokers = process.env.KAFKA_BROKERS?.split(',').filter(Boolean) ?? []
const sojourn = () => SojournModule.forTesting({ sessions })

let sessions: TestNode
let carts: Awaited<ReturnType<typeof startCarts>>
let gateway: INestApplication

beforeAll(async () => {
  Logger.overrideLogger(['error'])
  sessions = await openTestNode({ maxInactiveSeconds: 1800 })
  carts = await startCarts(sojourn())
  gateway = await startGateway(sojourn(), { port: 0, cartsPort: carts.port, brokers })
})
afterAll(async () => {
  for (const each of [gateway, carts.app, sessions]) await each.close()
})

async function send(route: string, cookie = '', form?: Record<string, string>) {
  const [method, path] = route.split(' ')
  const body = form && new URLSearchParams(form)
  return fetch(`${await gateway.getUrl()}${path}`, { method, headers: { cookie }, body })
}

async function logIn(user: string) {
  const response = await send('POST /login', '', { user, password: 'open sesame' })
  return response.headers.get('set-cookie')!.split(';')[0]!
}

describe('the carts service, on TCP', () => {
  const addItem = (sessionId: string) =>
    lastValueFrom(gateway.get<ClientProxy>(CARTS).send(ADD_ITEM, { sessionId, item: 'tea' }))

  it('knows who logged in at the gateway', async () => {
    const cookie = await logIn('ada')
    await send('PUT /cart/tea', cookie)
    expect(await (await send('PUT /cart/jam', cookie)).json()).toEqual({ user: 'ada', items: ['tea', 'jam'] })
  })

  it('refuses a user who logged out at the gateway', async () => {
    const { cookie, id } = await loginAs(gateway, 'ada')
    await addItem(id)
    await send('POST /logout', cookie)
    await expect(addItem(id)).rejects.toMatchObject({ statusCode: 401 })
  })

  it('refuses a user who has been idle for half an hour', async () => {
    const { id } = await loginAs(gateway, 'ada')
    await sessions.advance(30 * 60_000)
    await expect(addItem(id)).rejects.toMatchObject({ statusCode: 401 })
  })
})

const describeKafka = brokers.length > 0 ? describe : describe.skip

describeKafka('the orders service, on Kafka', () => {
  async function order(cookie: string, item: string) {
    await send(`PUT /cart/${item}`, cookie)
    expect((await send('POST /orders', cookie)).status).toBe(202)
  }

  async function ordersOf(user: string) {
    const { cookie } = await loginAs(gateway, user)
    for (const deadline = Date.now() + 30_000; Date.now() < deadline; await sleep(20)) {
      const placed = Object.values((await (await send('GET /orders', cookie)).json()) as object)
      if (placed.length > 0) return placed
    }
  }

  // An order with another run's secret would hold the consumer up.
  beforeAll(async () => {
    const admin = new Kafka({ brokers, logLevel: logLevel.NOTHING }).admin()
    await admin.connect()
    if ((await admin.listTopics()).includes(ORDER_PLACED))
      await admin.deleteTopics({ topics: [ORDER_PLACED] })
    await admin.disconnect()
    await createTopic(brokers)
  })

  it('takes the orders that were placed while it was down, even of a user who has left', async () => {
    const [stays, leaves] = [await logIn('bob'), await logIn('cy')]
    await order(leaves, 'jam')
    await send('POST /logout', leaves)
    await order(stays, 'tea')
    expect(await (await send('PUT /cart/milk', stays)).json()).toMatchObject({ items: ['milk'] })

    const orders = await startOrders(sojourn(), brokers)
    try {
      expect([await ordersOf('bob'), await ordersOf('cy')]).toEqual([[['tea']], [['jam']]])
    } finally {
      await orders.close()
    }
  })

  it('leaves no session id in the topic', async () => {
    const { cookie, id } = await loginAs(gateway, 'ada')
    const { orderId } = (await (await send('POST /orders', cookie)).json()) as { orderId: string }

    const reader = new Kafka({ brokers, logLevel: logLevel.NOTHING }).consumer({
      groupId: orderId,
      maxWaitTimeInMs: 100,
    })
    await reader.subscribe({ topic: ORDER_PLACED, fromBeginning: true })
    const stored = await new Promise<string>((resolve, reject) => {
      const eachMessage = async ({ message }: { message: { value: Buffer | null } }) => {
        if (message.value?.includes(orderId)) resolve(message.value.toString())
      }
      reader.run({ eachMessage }).catch(reject)
    }).finally(() => reader.disconnect())
    expect(stored).not.toContain(id)
  })
})
