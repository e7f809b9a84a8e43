import { fork } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { SessionClient } from '#client'
import type { SettingsInput } from '#settings'
import { brokers, describeKafka, uniquePrefix } from '../support/kafka.js'
import { eventually, startNode, stopAll } from '../support/processes.js'
import { wholeHistory } from '../tools/support.js'
import { exportsOf, folderOf, holds, pastOf, presentOf, topicsOf } from './copies.js'
import { Visitor } from './visitor.js'

const LIBRARIES = ['passport-oauth2', 'openid-client', 'grant', 'express-openid-connect']
const WITH_VALUES = [
  ...['find', 'inspect', 'history', 'past states', 'events', 'replay', 'backup', 'folder'],
  ...['topic events', 'topic snapshots', 'topic feed'],
]

const word = () => randomBytes(16).toString('hex')
const closers: (() => unknown)[] = []

async function closeAll() {
  for (const close of closers.splice(0).reverse()) await close()
  await stopAll()
}

async function startShops(policy: SettingsInput = {}) {
  const log = { brokers, topicPrefix: uniquePrefix(), partitions: 2 }
  const node = await startNode({ ...log, ...policy })
  const sessions = new SessionClient({ nodes: [node.tcp], timeoutMs: 20_000 })
  const child = fork('test/logins/shops.js', [node.tcp], { execArgv: [], silent: true })
  closers.push(
    () => sessions.close(),
    () => child.kill(),
  )
  let errors = ''
  child.stderr!.on('data', (text) => (errors += text))
  const { issuer, urls } = await new Promise<{ issuer: string; urls: object }>((resolve, reject) =>
    child.once('message', resolve).once('close', () => reject(new Error(errors))),
  )
  const secrets = async () => Object.entries<string>(await new Visitor('').visit(`${issuer}/secrets`))

  /** Someone who has put an item into the cart, and has yet to log in. */
  async function shopper(library: string, account = word()) {
    const [visitor, item] = [new Visitor(account), word()]
    const visit = (path: string) => visitor.visit(urls[library] + path)
    await visit(`/?add=${item}`)
    return { account, item, visit }
  }
  return { log, node, secrets, sessions, shopper }
}

/** Logs in and out through every library, and says which secrets and how many carts each place then holds. */
async function traces(policy?: SettingsInput) {
  const { log, node, secrets, sessions, shopper } = await startShops(policy)
  const heard: { eventId: string }[] = []
  const stream = sessions.events()
  await stream.ready
  const listening = (async () => {
    for await (const event of stream) heard.push(event)
  })()

  const shoppers = await Promise.all(LIBRARIES.map((library) => shopper(library)))
  const before = await presentOf(sessions)
  for (const { item, visit } of shoppers) {
    await visit('/login')
    const { cart, accessToken, warnings } = await visit('/')
    expect([cart, warnings]).toEqual([[item], []])
    expect((await secrets()).flat()).toContain(accessToken)
  }
  const during = await presentOf(sessions)
  for (const { visit } of shoppers) expect((await visit('/logout')).accessToken).toBeUndefined()

  const history = await wholeHistory(sessions)
  await eventually(() => history.every(({ eventId }) => heard.some((event) => event.eventId === eventId)))
  await stream.close()
  await listening
  const places: Record<string, string> = {
    find: before.find + during.find,
    inspect: before.inspect + during.inspect,
    events: JSON.stringify(heard),
    ...(await pastOf(sessions)),
    ...(await exportsOf(log)),
    ...(await topicsOf(log)),
  }
  await node.stop()
  Object.assign(places, { folder: await folderOf(node.dataDir), output: node.output() })

  const issued = await secrets()
  expect(issued).toHaveLength(4 * LIBRARIES.length)
  return Object.entries(places).map(([place, text]) => ({
    place,
    secrets: issued.filter(([, secret]) => holds(text, secret)).map(([name]) => name),
    hasCarts: shoppers.every(({ item }) => holds(text, item)),
  }))
}

describeKafka('what real login libraries keep in a session', () => {
  afterEach(closeAll)

  it('is in no answer, export, topic or folder, while the cart is', async () => {
    const found = await traces()
    expect(found.filter(({ secrets }) => secrets.length > 0)).toEqual([])
    expect(found.filter(({ hasCarts }) => hasCarts).map(({ place }) => place)).toEqual(
      expect.arrayContaining(WITH_VALUES),
    )
  }, 120_000)

  it('is found in each of those places by the same search, once sealing is turned off', async () => {
    const found = await traces({ plainAttributes: '.*' })
    expect(found.filter(({ secrets }) => secrets.length > 0).map(({ place }) => place)).toEqual(
      expect.arrayContaining(WITH_VALUES),
    )
    // express-openid-connect keeps its code verifier in a cookie.
    expect(found.find(({ place }) => place === 'history')!.secrets).toHaveLength(4 * LIBRARIES.length - 1)
  }, 120_000)
})

describeKafka('with no option', () => {
  let shops: Awaited<ReturnType<typeof startShops>>
  beforeAll(async () => void (shops = await startShops()))
  afterAll(closeAll)

  /** One user on two devices, and a neighbour. */
  async function logIn(library: string) {
    const account = word()
    const all = await Promise.all([account, account, word()].map((name) => shops.shopper(library, name)))
    for (const { visit } of all) await visit('/login')
    const areIn = () => Promise.all(all.map(async ({ visit }) => 'accessToken' in (await visit('/'))))
    expect(await areIn()).toEqual([true, true, true])
    return { principal: account, all, areIn }
  }

  it.each(LIBRARIES)('revoke logs a user of %s out everywhere', async (library) => {
    const { principal, areIn } = await logIn(library)
    expect(await shops.sessions.revoke({ principal })).toEqual({ ended: 2 })
    expect(await areIn()).toEqual([false, false, true])
  })

  it.each(LIBRARIES)('erase removes a user of %s', async (library) => {
    const { principal, all, areIn } = await logIn(library)
    await all[0]!.visit('/logout')
    expect(await shops.sessions.erase({ principal })).toMatchObject({ shared: 0 })
    expect(await areIn()).toEqual([false, false, true])
    const text = Object.values(await pastOf(shops.sessions)).join()
    expect(all.map(({ account }) => holds(text, account))).toEqual([false, false, true])
    expect(all.map(({ item }) => holds(text, item))).toEqual([false, false, true])
  })
})
