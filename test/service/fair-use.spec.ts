import { jest } from '@jest/globals'
import { deferred } from '#async'
import { SessionClient } from '#client'
import { startSessionApi } from '#session-api'
import { parseSettings, type SettingsInput } from '#settings'
import { IdlePolls } from '../../libs/engine/src/events/idle-polls.js'
import { readEvents } from '../../libs/engine/src/events/read-events.js'
import type { Service } from '../../libs/host/src/service.js'
import { ROWS, under } from '../../libs/projections/src/sessions/keys.js'
import { Store } from '../../libs/projections/src/sessions/store.js'
import { silent } from '../support/kafka.js'
import { eventually, http, stopAll, tempFolder } from '../support/processes.js'
import { frame, keyEntry, listenTo, metricOf, nestClient, rawSocket, times } from './wire.js'

const MIB = 1024 * 1024
const withKey = (key: string) => ({ keys: [keyEntry(key, 'sessions', 'admin', 'audit', 'events')] })
const applications = { shop: withKey('shop'), blog: withKey('blog') }

let node: Service & { tcp: string }
let shop: SessionClient
let blog: SessionClient
let nest: ReturnType<typeof nestClient>

async function start(settings: SettingsInput = {}) {
  const all = parseSettings({ dataDir: tempFolder(), httpPort: 0, tcpPort: 0, applications, ...settings })
  node = (await startSessionApi(all, silent)) as typeof node
  await node.ready()
  // The node shares this process, so a busy spell of its own must not look like silence.
  const options = { nodes: [node.tcp], timeoutMs: 30_000, silenceMs: 30_000, connectTimeoutMs: 30_000 }
  shop = new SessionClient({ ...options, apiKey: 'shop' })
  blog = new SessionClient({ ...options, apiKey: 'blog' })
  nest = nestClient(node, { maxBufferSize: 256 * MIB })
}

afterEach(async () => {
  jest.restoreAllMocks()
  nest.proxy.close()
  await Promise.all([shop.close(), blog.close()])
  await node.close()
  await stopAll()
})

const cursorNow = async (apiKey = 'shop') => (await nest.send('events', { apiKey })).next as string
const batch = (calls: object[], apiKey = 'shop') => nest.send('batch', { apiKey, calls })
const inFlight = (count: number) =>
  eventually(async () => (await metricOf(node, 'calls_in_flight')) === count)

/** Long polls, each in a message of its own, on one connection. */
async function idlePolls(count: number, fields: object = {}) {
  const data = { apiKey: 'shop', after: await cursorNow(), waitMs: 30_000, timeoutMs: 60_000, ...fields }
  const raw = await rawSocket(node.tcp)
  for (let id = 0; id < count; id++) raw.socket.write(frame({ id, pattern: 'sojourn.events', data }))
  return raw
}

describe('the budget for answers', () => {
  const text = (seed: number) => String(seed).padEnd(250_000, 'x')

  /** A session of half a megabyte, with two megabytes of history. */
  async function heavySession() {
    const after = await cursorNow()
    const { id, handle } = await shop.create({ attributes: { a: text(0), b: text(0) } })
    for (let seed = 1; seed <= 4; seed++) await shop.update(id, { set: { a: text(seed) } })
    const { events } = await shop.history({ handle, type: 'attributeSet' })
    return { id, handle, after, eventId: events.at(-1)!.eventId }
  }

  it.each(['history', 'events', 'inspect'] as const)('bounds one batch of 256 %s calls', async (method) => {
    await start()
    const { handle, after, eventId } = await heavySession()
    const fields = { history: { handle }, events: { after }, inspect: { handle, eventId } }[method]
    const answers = await batch(Array(256).fill({ method, ...fields, timeoutMs: 60_000 }))
    expect(answers.filter(({ error }) => error && error.code !== 'UNAVAILABLE')).toEqual([])
    expect(JSON.stringify(answers).length).toBeGreaterThan(MIB)
    expect(JSON.stringify(answers).length).toBeLessThan(70 * MIB)
    expect(await metricOf(node, 'answer_bytes')).toBe(0)
    expect(await batch([{ method, ...fields }])).toMatchObject([{ result: {} }])
  })

  it('bounds a batch of pages whose rows are each small', async () => {
    await start()
    await times(200, () => shop.create({ attributes: { a: 'x'.repeat(10_000) } }))
    const answers = await batch(Array(256).fill({ method: 'find', limit: 200, timeoutMs: 60_000 }))
    expect(new Set(answers.map(({ error }) => error?.code))).toEqual(new Set([undefined, 'UNAVAILABLE']))
    expect(JSON.stringify(answers).length).toBeLessThan(70 * MIB)
  })

  it('counts what waits for its batch, and still serves small answers and other applications', async () => {
    await start()
    const { id, handle } = await heavySession()
    const small = await shop.create()
    const theirs = await blog.create({ attributes: { a: text(0) } })
    const poll = {
      method: 'events',
      type: 'invalidated',
      after: await cursorNow(),
      waitMs: 30_000,
      timeoutMs: 60_000,
    }
    const waiting = batch([poll, ...Array(200).fill({ method: 'get', id })])
    await eventually(async () => (await metricOf(node, 'answer_bytes')) >= 64 * MIB)

    await expect(nest.send('get', { apiKey: 'shop', id })).rejects.toMatchObject({ code: 'UNAVAILABLE' })
    for (const path of ['/v1/sessions', `/v1/sessions/${handle}/history`])
      expect((await http(node, `GET ${path}`, { apiKey: 'shop' })).body.detail).toMatch('large answers')
    expect((await shop.history({ handle: small.handle })).events).toHaveLength(1)
    expect(await blog.get(theirs.id)).toMatchObject({ handle: theirs.handle })
    await shop.invalidate(small.id)
    await waiting
    expect(await metricOf(node, 'answer_bytes')).toBe(0)
  })

  it('holds a listener back while it is spent, and then gives it every event once', async () => {
    await start()
    const { id } = await heavySession()
    const stream = shop.events({ type: 'attributeSet' })
    await stream.ready
    const holder = await rawSocket(node.tcp)
    const poll = {
      method: 'events',
      type: 'expired',
      after: await cursorNow(),
      waitMs: 30_000,
      timeoutMs: 60_000,
    }
    const calls = [poll, ...Array(200).fill({ method: 'get', id })]
    await holder.write(frame({ pattern: 'sojourn.batch', data: { apiKey: 'shop', calls } }))
    await eventually(async () => (await metricOf(node, 'answer_bytes')) >= 64 * MIB)
    for (const seed of [7, 8, 9]) await shop.update(id, { set: { a: text(seed) } }, { withAttributes: false })

    const heard: unknown[] = []
    const listening = (async () => {
      for await (const event of stream) if (heard.push(String(event.value)[0]) === 3) break
    })()
    await inFlight(2)
    expect(heard).toEqual([])
    holder.socket.destroy()
    await listening
    expect(heard).toEqual(['7', '8', '9'])
  })
})

describe('idle listeners', () => {
  it("do not look at writes of other types or applications, and still hear their own type's", async () => {
    await start({ audit: false })
    const [mine, theirs] = [await shop.create(), await blog.create()]
    const raw = await idlePolls(500, { type: 'invalidated' })
    await inFlight(500)

    const reads = jest.spyOn(readEvents, 'run')
    const looks = jest.spyOn(IdlePolls.prototype, 'wait')
    // More than a node keeps in memory, so without an audit trail a poll that had to read them could not.
    for (let n = 0; n < 100; n++) await shop.update(mine.id, { set: { a: String(n).padEnd(40_000) } })
    await blog.invalidate(theirs.id)
    expect(reads).not.toHaveBeenCalled()
    expect(looks.mock.calls.length).toBeLessThan(500 * 20)

    await shop.invalidate(mine.id)
    const heard = (await raw.answers(500)).map(({ response }) => response.events.map(({ handle }) => handle))
    expect(heard).toEqual(Array(500).fill([mine.handle]))
    raw.socket.destroy()
  })

  it.each(['destroy', 'resetAndDestroy'] as const)('end with their TCP connection (%s)', async (close) => {
    await start()
    const raw = await idlePolls(50)
    await inFlight(50)
    raw.socket[close]()
    await eventually(async () => (await metricOf(node, 'calls_in_flight')) === 0, 15_000)
  })

  it('end with their HTTP connection', async () => {
    await start()
    const listener = await listenTo(node, '', { authorization: 'Bearer shop' })
    await inFlight(1)
    const looks = jest.spyOn(IdlePolls.prototype, 'wait')
    listener.close()
    await inFlight(0)
    // Left alone, it would look again after 2 s and 4 s, and at its end.
    expect(looks.mock.calls.length).toBeLessThan(3)
  })
})

describe('listeners in groups', () => {
  it('may all be one application’s, and another can still join', async () => {
    await start()
    const join = (member: string) => ({ method: 'events', group: member, member, timeoutMs: 60_000 })
    const errors = async (calls: object[], apiKey?: string) =>
      (await batch(calls, apiKey)).flatMap(({ error }) => error?.message ?? [])
    const everyPlace = Array.from({ length: 256 }, (_, n) => join(`m${n}`))
    expect(await errors(everyPlace)).toEqual([])
    // Members that fall silent lose their places, so they report again.
    await batch(everyPlace)
    expect(await errors([join('late')])).toEqual([expect.stringContaining('256 listeners in groups')])
    expect(await errors([join('theirs')], 'blog')).toEqual([])
    await batch(everyPlace.slice(0, 2).map((poll) => ({ ...poll, leave: true })))
    expect(await errors([join('late')])).toEqual([])
  })
})

describe('costly calls', () => {
  it('scan a few at a time, and beside those of another application', async () => {
    await start({ partitions: 1 })
    await shop.create({ attributes: { n: 1 } })
    const { pages } = Store.prototype
    const released = deferred<void>()
    let scanning = 0
    jest.spyOn(Store.prototype, 'pages').mockImplementation(async function* (this: Store, ...args) {
      if (args[0].gte === under(ROWS, '').gte && ++scanning <= 4) await released.promise
      yield* pages.apply(this, args)
    })
    const filter = { attribute: 'n', value: 1, timeoutMs: 60_000 }
    const flood = batch(Array(200).fill({ method: 'count', ...filter }))
    await eventually(() => scanning >= 4)
    expect(await blog.count(filter)).toBe(0)
    expect(scanning).toBe(5)
    released.resolve()
    expect(await flood).toEqual(Array(200).fill({ result: 1 }))
  })

  it.each([1, 24])('let others be served between edits of large values, in %i sessions', async (count) => {
    await start()
    const sessions = await times(count, () => shop.create({ attributes: { a: { large: 1 } } }))
    // Each edit seems to take as long as one of a quarter of a megabyte does.
    const [now, parse] = [performance.now.bind(performance), JSON.parse]
    let [edits, inThisTurn, most] = [0, 0, 0]
    jest.spyOn(performance, 'now').mockImplementation(() => now() + edits * 20)
    jest.spyOn(JSON, 'parse').mockImplementation((text, reviver) => {
      if (text === '{"large":1}') {
        if (inThisTurn++ === 0) setImmediate(() => (inThisTurn = 0))
        most = Math.max(most, inThisTurn)
        edits++
      }
      return parse(text, reviver)
    })
    const edit = { method: 'update', edit: [{ path: ['a', 'absent'] }], timeoutMs: 60_000 }
    const answers = await batch(
      Array.from({ length: 48 }, (_, n) => ({ ...edit, id: sessions[n % count]!.id })),
    )
    expect(answers.filter(({ error }) => error)).toEqual([])
    expect(edits).toBeGreaterThanOrEqual(48)
    expect(most).toBeLessThan(12)
  })
})

describe('the calls in flight', () => {
  const refusals = (raw: Awaited<ReturnType<typeof rawSocket>>, count: number) =>
    raw.answers(count).then((frames) => frames.map(({ err }) => err.code))

  it('may all be one application’s, and another still gets its share and no more', async () => {
    await start({ maxCallsInFlight: 40 })
    const after = await cursorNow('blog')
    const flood = await idlePolls(100)
    expect(await refusals(flood, 60)).toEqual(Array(60).fill('UNAVAILABLE'))
    await inFlight(40)
    await expect(nest.send('create', { apiKey: 'shop' })).rejects.toMatchObject({ code: 'UNAVAILABLE' })

    expect((await http(node, 'POST /v1/sessions', { apiKey: 'shop' })).status).toBe(503)
    expect((await http(node, 'POST /v1/sessions', { apiKey: 'blog' })).status).toBe(201)
    const answers = await batch(Array(25).fill({ method: 'events', after }), 'blog')
    expect(answers.filter(({ result }) => result)).toHaveLength(20)
    expect(await times(20, () => nest.send('create', { apiKey: 'blog' }))).toHaveLength(20)
    flood.socket.destroy()
    await inFlight(0)
    await shop.create()
  })

  it('can be limited for one application', async () => {
    await start({ applications: { ...applications, shop: { ...applications.shop, maxCallsInFlight: 5 } } })
    const flood = await idlePolls(8)
    expect((await flood.answers(3))[0].err.message).toMatch('its limit of 5 calls in flight')
    await inFlight(5)
    await times(20, () => nest.send('create', { apiKey: 'blog' }))
    flood.socket.destroy()
  })
})
