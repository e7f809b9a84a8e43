import { randomBytes, randomUUID } from 'node:crypto'
import { RedisStore } from 'connect-redis'
import session from 'express-session'
import { Cluster, Redis } from 'ioredis'
import { createClientPool, createCluster } from 'redis'
import { SojournStore } from '../../libs/integrations/src/express/index.js'
import { Browser } from '../support/browser.js'
import { startRedisCluster } from '../support/redis-cluster.js'
import { describeRedis, startRedis } from '../support/redis.js'
import { FRAMEWORKS, useRig } from './rig.js'

const maxAge = 60_000
const rig = useRig({ sessionsPerPrincipal: { max: 1 } })
const newId = () => randomBytes(24).toString('base64url')
const data = (attributes = {}) =>
  ({ cookie: { originalMaxAge: maxAge, expires: new Date(Date.now() + maxAge) }, ...attributes }) as never
const storeFrom = (store, more = {}) =>
  new SojournStore({ sessions: rig.sessions, migrateFrom: { store, move: true, ...more } })

async function fill(old, count = 40) {
  const ids = Array.from({ length: count }, newId)
  await Promise.all(ids.map((id) => old.set(id, data({ id }), () => {})))
  return ids
}

async function expectAllToMove(old, more = {}) {
  const ids = await fill(old)
  expect(await storeFrom(old, more).migrateAll()).toEqual({ moved: ids.length, skipped: 0, failed: 0 })
  const lastDeploy = new SojournStore({ sessions: rig.sessions })
  for (const id of ids) expect(await lastDeploy.get(id)).not.toBeNull()
  return ids
}

/** connect-redis 9 can use ioredis only without TTLs. */
const onIoredis = (client, prefix?: string) => new RedisStore({ client, prefix, disableTTL: true })

/** As connect-redis 7 and 8 are on ioredis: the client is hidden, and a scan is a loop of plain SCANs. */
function hidingItsClient(client) {
  const inner = onIoredis(client)
  async function* scanIterator(match, count) {
    let cursor = '0'
    do {
      const [next, keys] = await client.scan(cursor, 'MATCH', match, 'COUNT', count)
      yield* keys
      cursor = next
    } while (cursor !== '0')
  }
  const methods = ['get', 'set', 'destroy'].map((name) => [name, inner[name].bind(inner)])
  return { prefix: inner.prefix, client: { scanIterator }, ...Object.fromEntries(methods) }
}

function closing<T extends { disconnect(): unknown }>(client: T) {
  rig.toClose.push({ close: () => client.disconnect() })
  return client
}

describeRedis('moving the rest from one Redis', () => {
  let redis: Awaited<ReturnType<typeof startRedis>>
  beforeAll(async () => void (redis = await startRedis()))
  beforeEach(() => redis.client.flushAll())
  afterAll(() => redis.stop())
  const ioredis = (keyPrefix?: string) => closing(new Redis({ path: redis.path, keyPrefix }))
  const keys = async () => (await redis.client.keys('*')).sort()

  it.each<[string, () => object]>([
    ['ioredis', () => onIoredis(ioredis())],
    ['ioredis with a keyPrefix', () => onIoredis(ioredis('shop:'))],
    ['a hidden client with a keyPrefix', () => hidingItsClient(ioredis('shop:'))],
    ['glob characters in both prefixes', () => onIoredis(ioredis('[a]*\\:'), 's?[^x]:')],
    ['glob characters, on node-redis', () => new RedisStore({ client: redis.client, prefix: '[s]*\\:' })],
    ['no prefix at all', () => new RedisStore({ client: redis.client, prefix: '' })],
  ])('moves all with %s', async (_, oldStore) => {
    await expectAllToMove(oldStore())
    expect(await keys()).toEqual([])
  })

  it('moves all with a pool of node-redis, among more keys than one SCAN gives', async () => {
    const client = createClientPool({ socket: { path: redis.path, tls: false } })
    await client.connect()
    rig.toClose.push(client)
    await client.mSet(Array.from({ length: 5000 }, (_, n): [string, string] => [`cache:${n}`, '1']))
    await expectAllToMove(new RedisStore({ client: client as never }))
    expect(await redis.client.dbSize()).toBe(5000)
  })

  it('takes nothing from a neighbour whose keys the prefixes would match as a pattern, or without the keyPrefix', async () => {
    for (const prefix of ['shop1:sess:', 'sess:'])
      await fill(new RedisStore({ client: redis.client, prefix }), 3)
    const before = await keys()
    await expectAllToMove(onIoredis(ioredis('shop?:')))
    expect(await keys()).toEqual(before)
  })

  it('reads the TTLs that a store hides from the client that it is given', async () => {
    const [client, id] = [ioredis('shop:'), newId()]
    await client.set(`sess:${id}`, JSON.stringify(data()), 'EX', 20)
    await storeFrom(hidingItsClient(client), { client }).migrateAll()
    expect((await rig.sessions.get(id))!.maxInactiveSeconds).toBeLessThanOrEqual(20)
  })

  it.each<[string, string, unknown]>([
    ['an index that is a list', 'user:42', ['a', 'b']],
    ['an index that is an object', 'user:42', { a: 1 }],
    ['a list under a plain name', 'users', ['a', 'b']],
    ['an object under a plain name', 'statistics', { logins: 1 }],
    ['a counter', 'count', 7],
    ['text', 'version', 'two'],
    ["another application's session", `admin:${newId()}`, data()],
    ['one behind a dot', `admin.${newId()}`, data()],
    ['one behind a dash', `admin-${newId()}`, data()],
    ['one behind an underscore', `api2_${randomUUID()}`, data()],
  ])('leaves alone, and counts, %s', async (_, id, value) => {
    const old = new RedisStore({ client: redis.client })
    await fill(old, 2)
    await redis.client.set(`sess:${id}`, JSON.stringify(value))
    expect(await storeFrom(old).migrateAll()).toEqual({ moved: 2, skipped: 0, failed: 1 })
    expect([await keys(), await redis.client.get(`sess:${id}`)]).toEqual([
      [`sess:${id}`],
      JSON.stringify(value),
    ])
    expect([await rig.sessions.get(id), rig.warnings.length]).toEqual([null, 1])
  })

  it('moves ids of the usual forms, and those with a prefix that the application owns', async () => {
    const old = new RedisStore({ client: redis.client })
    const usual = ['hex', 'base64', 'base64url'].map((form) => randomBytes(32).toString(form as never))
    const [own, other] = [`tenant7:${newId()}`, `admin:${newId()}`]
    for (const id of [...usual, randomUUID(), own, other]) await old.set(id, data())
    expect(await storeFrom(old).migrateAll()).toEqual({ moved: 4, skipped: 0, failed: 2 })
    expect(rig.warnings).toEqual(['SOJOURN_FOREIGN_KEYS'])
    const ownsId = (id: string) => id.startsWith('tenant')
    expect(await storeFrom(old).migrateAll({ ownsId })).toEqual({ moved: 1, skipped: 1, failed: 0 })
    expect(await keys()).toEqual([`sess:${other}`])
  })

  it('counts a session once whose old copy cannot be removed', async () => {
    const old = new RedisStore({ client: redis.client })
    old.destroy = () => Promise.reject(new Error('not allowed'))
    await expectAllToMove(old)
  })

  it.each(FRAMEWORKS)('ranks a moved session below the login that is in use, in %s', async (_, startApp) => {
    const old = new RedisStore({ client: redis.client })
    const options = (move) => ({ maxAge, store: { migrateFrom: { store: old, move } } })
    const { app: first } = await rig.app(startApp, options(false))
    const { app: second } = await rig.app(startApp, options(true))
    const users = Array.from({ length: 20 }, () => ({
      passport: { user: randomUUID() },
      abandoned: new Browser(),
      inUse: new Browser(),
    }))
    for (const { passport, abandoned, inUse } of users) {
      await first.run(abandoned, ({ session }) => (session.passport = passport))
      await second.run(inUse, ({ session }) => (session.passport = passport))
    }
    // One moves at a request, and the others with the rest.
    await second.read(users[0]!.abandoned)
    expect(await second.store.migrateAll()).toMatchObject({ failed: 0 })
    for (const { passport, abandoned, inUse } of users)
      expect([await second.read(inUse), await second.read(abandoned)]).toEqual([{ passport }, {}])
  })
})

describeRedis('moving the rest from a Redis Cluster', () => {
  let cluster: Awaited<ReturnType<typeof startRedisCluster>>
  beforeAll(async () => void (cluster = await startRedisCluster()))
  beforeEach(() => Promise.all(cluster.masters.map((master) => master.flushAll())))
  afterAll(() => cluster.stop())
  const ioredis = () => closing(new Cluster(cluster.addresses, { keyPrefix: 'shop:' }))
  const sizes = () => Promise.all(cluster.masters.map((master) => master.dbSize()))

  it('moves all with node-redis', async () => {
    const client = createCluster({ rootNodes: cluster.addresses.map((socket) => ({ socket })) })
    await client.connect()
    rig.toClose.push(client)
    await expectAllToMove(new RedisStore({ client }))
    expect(await sizes()).toEqual([0, 0, 0])
  })

  it('moves all with ioredis and a keyPrefix', async () => {
    await expectAllToMove(onIoredis(ioredis()))
    expect(await sizes()).toEqual([0, 0, 0])
  })

  it('rejects where a scan asks only one master, and moves all once it has the client', async () => {
    const client = ioredis()
    const old = hidingItsClient(client)
    await fill(old)
    const before = await sizes()
    await expect(storeFrom(old).migrateAll()).rejects.toThrow(/cannot list all.*migrateFrom\.client/)
    expect(await sizes()).toEqual(before)
    expect(await storeFrom(old, { client }).migrateAll()).toEqual({ moved: 40, skipped: 0, failed: 0 })
  })
})

describe('moving the rest from another store', () => {
  function listingBy(change: (ids: string[]) => string[]) {
    const memory = new session.MemoryStore()
    const ids = (callback) => callback(null, change(Object.keys(memory['sessions'])))
    return Object.assign(memory, { ids })
  }

  it.each<[string, (ids: string[]) => string[]]>([
    ['nothing', () => []],
    ['only a first page', (ids) => ids.slice(0, 25)],
    ['names that are not the ids', (ids) => ids.map((id) => `${id}.json`)],
  ])('rejects if it lists %s', async (_, change) => {
    const old = listingBy(change)
    await fill(old)
    await expect(storeFrom(old).migrateAll()).rejects.toThrow('cannot list all')
  })

  it('finds a session that one listing missed', async () => {
    let listings = 0
    await expectAllToMove(listingBy((ids) => (listings++ === 0 ? ids.slice(1) : ids)))
  })
})
