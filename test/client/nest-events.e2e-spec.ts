import { randomUUID } from 'node:crypto'
import { Injectable, type INestApplicationContext, Scope } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { SessionClient, type SessionEvent } from '#client'
import { OnSessionEvent, SESSIONS, SojournModule } from '../../libs/integrations/src/nest/index.js'
import { brokers, uniquePrefix } from '../support/kafka.js'
import { eventually, type ServiceProcess, startNode, stopAll } from '../support/processes.js'
import { ScriptedNode } from '../support/scripted-node.js'

const apiKey = 'a-key-for-the-listeners'
let node: ServiceProcess
let sessions: SessionClient
const apps: INestApplicationContext[] = []
const logged: string[] = []

beforeAll(async () => {
  node = await startNode({ apiKey, brokers, topicPrefix: uniquePrefix(), partitions: 2 })
  sessions = new SessionClient({ nodes: [node.tcp], apiKey, timeoutMs: 20_000 })
})
afterEach(() => Promise.all(apps.splice(0).map((app) => app.close())))
afterAll(() => sessions.close().then(stopAll))

type Listening = [...Parameters<typeof OnSessionEvent>, (event: SessionEvent) => unknown]

/** An application with one listening method for each entry. */
async function start(listening: Listening[], options = {}, scope?: Scope) {
  @Injectable({ scope })
  class Listeners {}
  for (const [index, [type, group, handler]] of listening.entries()) {
    Listeners.prototype[`on${index}`] = handler
    OnSessionEvent(type, group)(Listeners.prototype, `on${index}`, {})
  }
  const imports = [SojournModule.forRoot({ nodes: [node.tcp], apiKey, listenTimeoutMs: 40_000, ...options })]
  const note = (message: unknown) => logged.push(String(message))
  const app = await NestFactory.createApplicationContext(
    { module: class Root {}, imports, providers: [Listeners] },
    { logger: { log() {}, warn: note, error: note }, abortOnError: false },
  )
  apps.push(app)
  return app
}

it('tells every instance of each step in the life of a session, from its start on', async () => {
  const types = [
    'created',
    'attributeSet',
    'attributeRemoved',
    'idChanged',
    'passivated',
    'activated',
    'invalidated',
  ] as const
  const heard: SessionEvent[][] = [[], []]
  await Promise.all(heard.map((events) => start([[[...types], {}, (event) => events.push(event)]])))

  const first = await sessions.create()
  await sessions.update(first.id, { set: { a: 1 } })
  await sessions.update(first.id, { set: { a: 2 } })
  await sessions.update(first.id, { remove: ['a'] })
  const { id } = await sessions.renewId(first.id)
  await sessions.passivate(id)
  await sessions.update(id, { notes: { n: 1 } })
  await sessions.invalidate(id)

  await eventually(() => heard.every((events) => events.at(-1)?.type === 'invalidated'))
  expect(heard[0]).toMatchObject([
    { type: 'created' },
    { type: 'attributeSet', value: 1 },
    { type: 'attributeSet', value: 2, previous: 1 },
    { type: 'attributeRemoved', previous: 2 },
    ...types.slice(3).map((type) => ({ type })),
  ])
  expect(heard[1]!.map(({ eventId }) => eventId)).toEqual(heard[0]!.map(({ eventId }) => eventId))
})

it('reports a handler that throws, and tries it again without repeating the others', async () => {
  const group = { group: randomUUID() }
  const calls: string[] = []
  const alone: string[] = []
  let failures = 2
  await start([
    ['created', group, () => calls.push('steady')],
    ['created', group, () => (calls.push('flaky'), failures-- > 0 && Promise.reject(new Error('not yet')))],
    ['invalidated', group, () => calls.push('ended')],
    [
      ['created', 'invalidated'],
      {},
      ({ type }) => alone.push(type) === 1 && Promise.reject(new Error('once')),
    ],
  ])
  await sessions.invalidate((await sessions.create()).id)
  await eventually(() => calls.includes('ended') && alone.includes('invalidated'))
  expect([calls, alone]).toEqual([
    ['steady', 'flaky', 'flaky', 'flaky', 'ended'],
    ['created', 'created', 'invalidated'],
  ])
  expect(logged).toContainEqual(expect.stringMatching(/Listeners.on1 failed on created.*tried again/))
})

it('leaves a group what it had not handled when it stopped, and nothing that it had', async () => {
  const group = { group: randomUUID() }
  const { id } = await sessions.create()
  const set = (a: number) => sessions.update(id, { set: { a } })
  const heard: unknown[] = []

  let closing: Promise<void> | undefined
  const stopsAtWork = await start([
    [
      'attributeSet',
      group,
      async ({ value }) => {
        closing ??= stopsAtWork.close()
        await set(2)
        heard.push(value)
      },
    ],
  ])
  await set(1)
  await eventually(() => heard.length > 0)
  await closing

  const stopsFailing = await start([
    ['attributeSet', group, ({ value }) => (heard.push(value), Promise.reject(new Error('no')))],
  ])
  await eventually(() => heard.length > 1)
  await stopsFailing.close()
  expect(new Set(heard.splice(0).slice(1))).toEqual(new Set([2]))

  await set(3)
  await start([['attributeSet', group, ({ value }) => heard.push(value)]])
  await eventually(() => heard.includes(3))
  expect(heard).toEqual([2, 3])
})

it('starts while the service is down, and closes the client that it made', async () => {
  const away = await new ScriptedNode().listen()
  away.silent = true
  const app = await start([['expired', {}, () => {}]], { nodes: [away.address], listenTimeoutMs: 100 })
  expect(logged).toContainEqual(expect.stringContaining('still trying'))
  const client = app.get<SessionClient>(SESSIONS)
  await app.close()
  await away.close()
  await expect(client.get('id')).rejects.toThrow(/closed/)
})

it('refuses to start with a wrong key, a scoped listener or a misspelt option', async () => {
  const listening: Listening[] = [['expired', {}, () => {}]]
  await expect(start(listening, { apiKey: 'wrong' })).rejects.toMatchObject({ code: 'UNAUTHENTICATED' })
  await expect(start(listening, {}, Scope.REQUEST)).rejects.toThrow(/singleton/)
  await expect(start([], { saveOnCreat: true })).rejects.toThrow(/saveOnCreat/)
})
