// @fastify/session 11.2 saves through `compareAndSet`, and regenerates a session under the id that it had.
import { randomUUID } from 'node:crypto'
import { promisify } from 'node:util'
import { SojournError } from '#client'
import { Browser, meeting } from '../support/browser.js'
import { describeRedis, startRedis } from '../support/redis.js'
import { ComparingRedisStore, fastifyAppOn } from '../support/store-apps.js'
import { useRig } from './rig.js'

const rig = useRig()
const newest = fastifyAppOn('11.2')
const maxAge = 60_000
const codeOf = (work: Promise<unknown>) => work.then(() => 'saved').catch((error) => error.code)
const logIn = (user: string) => async (visit) => {
  await visit.regenerate()
  visit.session.passport = user
  return visit.session.sessionId
}

it('keeps fifty parallel writes to a regenerated session, with one update each', async () => {
  const { app, browser, names } = await rig.start(newest, { a: 1 }, { maxAge })
  await app.run(browser, logIn('ada'))
  await app.run(browser, ({ session }) => void (session.files = {}))
  names()
  const loaded = meeting(50)
  const upload = (n) => app.run(browser, ({ session }) => loaded().then(() => (session.files[`f${n}`] = 'x')))
  await Promise.all(Array.from({ length: 50 }, (_, n) => upload(n)))
  expect(names().filter((name) => name === 'update').length).toBeLessThanOrEqual(100)
  expect(Object.keys((await app.read(browser)).files)).toHaveLength(50)
})

it.each(['loaded', 'new'])(
  'stores a %s session that is regenerated under its new id, and stores no id',
  async (kind) => {
    const { app, browser: known } = await rig.start(newest, { a: 1 }, { maxAge })
    const browser = kind === 'new' ? new Browser() : known
    const before = browser.copy()
    const [id, storeId] = await app.run(browser, async (visit) => {
      await logIn('bob')(visit)
      await visit.save()
      await visit.reload()
      await logIn('ada')(visit)
      return [visit.session.sessionId, visit.session.sessionStoreId]
    })
    const stored = await rig.sessions.get(id)
    expect([storeId, stored!.principal, stored!.attributes]).toEqual([id, 'ada', { passport: 'ada' }])
    expect([await app.read(before), await app.read(browser)]).toEqual([{}, { passport: 'ada' }])
    await app.run(browser, ({ destroy }) => destroy())
    expect(await rig.sessions.get(id)).toBeNull()
  },
)

describe.each(['destroy', 'regenerate'] as const)('after another request has called %s', (ending) => {
  it.each(['save', 'regenerate'])('%s fails with ENOENT, and brings nothing back', async (method) => {
    const user = randomUUID()
    const { app, browser } = await rig.start(newest, { passport: user }, { maxAge })
    const code = await app.run(browser, async ({ session }) => {
      await app.run(browser.copy(), (visit) => visit[ending]())
      session.late = true
      return codeOf(method === 'save' ? session.save() : session.regenerate(['passport']))
    })
    expect([code, browser.cookie]).toEqual(['ENOENT', undefined])
    expect((await rig.sessions.find({ principal: user })).sessions).toEqual([])
  })

  it('answers a request that changed only its cookie', async () => {
    const { app, browser } = await rig.start(newest, { a: 1 }, { maxAge, rolling: false })
    await app.run(browser, async ({ session }) => {
      await app.run(browser.copy(), (visit) => visit[ending]())
      session.options({ maxAge: 2 * maxAge })
    })
    expect(await app.read(browser)).toEqual({})
  })
})

it('keeps the session if regenerate cannot reach a node', async () => {
  const { app, browser, faults } = await rig.start(newest, { a: 1 }, { maxAge })
  faults.invalidate = faults.create = () => Promise.reject(new SojournError('UNAVAILABLE', 'down'))
  expect(await app.run(browser, ({ regenerate }) => codeOf(regenerate()))).toBe('UNAVAILABLE')
  expect(await app.read(browser)).toEqual({ a: 1 })
})

it('compares the generation of plain data', async () => {
  const { app } = await rig.app(newest)
  const id = randomUUID()
  const swap = (expected, generation) =>
    codeOf(
      promisify(app.store['compareAndSet']).call(app.store, id, expected, {
        __fastifySessionMetadata: { generation },
      }),
    )
  expect(await swap(id, 'second')).toBe('ENOENT')
  await app.store.set(id, {} as never)
  const codes = [await swap(id, 'second'), await swap(id, 'third'), await swap('second', 'third')]
  expect(codes).toEqual(['saved', 'ENOENT', 'saved'])
})

it('opens a session that 11.1 stored', async () => {
  const { browser } = await rig.start(fastifyAppOn('11.1'), { a: 1 }, { maxAge })
  const { app } = await rig.app(newest, { maxAge })
  await app.run(browser, ({ session }) => session.a++)
  expect(await app.read(browser)).toEqual({ a: 2 })
})

it('saves a change to the cookie alone on a path that does not roll', async () => {
  const rolling = { excluded: [] as string[] }
  const { app, browser } = await rig.start(newest, { a: 1 }, { maxAge, rolling: rolling as never })
  const url = app.route(({ session }) => (session.options({ maxAge: 2 * maxAge }), session.sessionId))
  rolling.excluded.push(new URL(url).pathname)
  const { body } = await browser.visit(url)
  expect(await rig.sessions.get(body.result)).toMatchObject({ maxInactiveSeconds: 120 })
})

describeRedis('a session that was regenerated in Redis', () => {
  let redis: Awaited<ReturnType<typeof startRedis>>
  beforeAll(async () => void (redis = await startRedis()))
  afterAll(() => redis.stop())

  async function start(move: boolean) {
    const plain = await newest({ redis: redis.client }, { maxAge })
    rig.toClose.push(plain)
    const browser = new Browser()
    const storeId = await plain.run(browser, ({ session }) => ((session.a = 1), session.sessionStoreId))
    const beforeLogin = browser.copy()
    const id = await plain.run(browser, logIn('ada'))
    const migrateFrom = { store: new ComparingRedisStore({ client: redis.client }), move }
    const { app } = await rig.app(newest, { maxAge, store: { migrateFrom } })
    return { plain, app, browser, beforeLogin, id, storeId }
  }

  it.each(['as it is used', 'with the rest'])(
    'moves %s, and opens only to its latest cookie',
    async (when) => {
      const { app, browser, beforeLogin, id, storeId } = await start(true)
      if (when === 'with the rest') await app.store.migrateAll()
      await app.run(browser, ({ session }) => (session.b = 1))
      const stored = JSON.stringify(await rig.sessions.get(storeId))
      expect([stored.includes('ada'), stored.includes(id), stored.includes(storeId)]).toEqual([
        true,
        false,
        false,
      ])

      const { app: alone } = await rig.app(newest, { maxAge })
      expect([await alone.read(beforeLogin), await alone.read(browser)]).toEqual([
        {},
        { passport: 'ada', b: 1 },
      ])
      await alone.run(browser, logIn('bob'))
      expect([await rig.sessions.get(storeId), await alone.read(browser)]).toEqual([
        null,
        { passport: 'bob' },
      ])
    },
  )

  it('is shared with an instance without Sojourn, whose logout a slow request does not undo', async () => {
    const { plain, app, browser } = await start(false)
    await app.run(browser, ({ session }) => (session.b = 1))
    expect(await plain.read(browser)).toEqual({ passport: 'ada', b: 1 })
    const loggedIn = browser.copy()
    await app.run(browser.copy(), async ({ session }) => {
      await plain.run(browser, ({ regenerate }) => regenerate())
      session.late = true
    })
    expect(await plain.read(loggedIn)).toEqual({})
  })
})
