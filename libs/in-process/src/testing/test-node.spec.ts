import { openTestNode, type TestNode, type TestNodeSettings } from './index.js'

const MINUTE = 60_000
const opened: TestNode[] = []
afterEach(() => Promise.all(opened.splice(0).map((node) => node.close())))

async function open(settings?: TestNodeSettings) {
  opened.push(await openTestNode(settings))
  return opened.at(-1)!
}

async function listen(node: TestNode, group?: string) {
  const heard: string[] = []
  const stream = node.events({ type: ['passivated', 'expired'], group })
  await stream.ready
  void (async () => {
    for await (const { type } of stream) heard.push(type)
  })()
  return heard
}

it('expires a session when its deadline has passed, and not before', async () => {
  const node = await open()
  const { id } = await node.create()
  await node.advance(29 * MINUTE)
  expect(await node.get(id)).not.toBeNull()
  await node.advance(MINUTE)
  expect((await node.history({ type: ['expired'] })).events).toMatchObject([{ reason: 'idle' }])
  expect(await node.get(id)).toBeNull()
})

it.each([undefined, 'a-group'])('has told its listeners when advance resolves (group: %s)', async (group) => {
  const node = await open({ passivateAfterSeconds: 600 })
  const heard = await listen(node, group)
  await Promise.all(Array.from({ length: 300 }, () => node.create()))
  await node.advance(10 * MINUTE)
  expect(heard).toEqual(Array(300).fill('passivated'))
  await node.advance(20 * MINUTE)
  expect(heard.slice(300)).toEqual(Array(300).fill('expired'))
})

it('forgets an ended session, and works on after years', async () => {
  const node = await open()
  const { id } = await node.create()
  await node.invalidate(id)
  await expect(node.create({ id })).rejects.toMatchObject({ code: 'SESSION_EXISTS' })
  await node.advance(500 * 365 * 1440 * MINUTE)
  await node.create({ id })
  expect((await node.history()).events.map(({ type }) => type)).toEqual(['created'])
})

it('shares neither sessions nor a clock with another', async () => {
  const [one, other] = [await open(), await open()]
  const { id } = await one.create()
  expect(await other.get(id)).toBeNull()
  await other.advance(60 * MINUTE)
  expect(await one.get(id)).not.toBeNull()
})

it.each([-1, NaN, Infinity, '5', undefined])('refuses to advance by %p', async (ms) => {
  await expect((await open()).advance(ms as number)).rejects.toMatchObject({ code: 'INVALID_REQUEST' })
})

it('refuses to advance once it is closed', async () => {
  const node = await open()
  await node.close()
  await expect(node.advance(1)).rejects.toMatchObject({ code: 'UNAVAILABLE' })
})

it.each([
  [{ maxInactiveSecond: 1 }, /maxInactiveSecond is unknown/],
  [{ brokers: ['127.0.0.1:1'] }, /brokers has no meaning/],
  [{ interceptors: ['./mine.js'] }, /the interceptor itself/],
])('refuses the settings %j', async (settings, message) => {
  await expect(openTestNode(settings as TestNodeSettings)).rejects.toThrow(message)
})
