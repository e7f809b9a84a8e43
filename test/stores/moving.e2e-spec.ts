import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { RedisStore } from 'connect-redis'
import session from 'express-session'
import { SojournError } from '#client'
import { SojournStore } from '../../libs/integrations/src/express/index.js'
import { Browser, meeting } from '../support/browser.js'
import { eventually } from '../support/processes.js'
import { describeRedis, startRedis } from '../support/redis.js'
import { fastifyApp, watched } from '../support/store-apps.js'
import { FRAMEWORKS, idOf, useRig } from './rig.js'

const maxAge = 60_000
const rig = useRig({ tombstoneAfterSeconds: 1, graceSeconds: 0, secretAttributes: 'token' })
const leftMs = async (id: string) => Date.parse((await rig.sessions.get(id))!.expiresAt!) - Date.now()
const cookieFor = (ms: number) => ({ originalMaxAge: maxAge, expires: new Date(Date.now() + ms) })

/** Waits until Sojourn has forgotten an ended session, which shows in that its id can be used again. */
async function tombstonesWritten() {
  const { id } = await rig.sessions.create()
  await rig.sessions.invalidate(id)
  await eventually(() => rig.sessions.create({ id }))
  await sleep(1100)
}

describeRedis('moving from Redis', () => {
  let redis: Awaited<ReturnType<typeof startRedis>>
  let old: RedisStore
  beforeAll(async () => void (redis = await startRedis()))
  beforeEach(async () => {
    await redis.client.flushAll()
    old = new RedisStore({ client: redis.client })
  })
  afterAll(() => redis.stop())

  describe.each(FRAMEWORKS)('%s', (_name, startApp) => {
    /** An instance of each deploy, and a user who logged in on the first. */
    async function start(attributes = {}) {
      const oldOfSecond = watched(old as never)
      const options = (move, store) => ({ maxAge, store: { migrateFrom: { store, move } } })
      const user = randomUUID()
      const first = await rig.start(startApp, { passport: { user }, ...attributes }, options(false, old))
      const second = await rig.app(startApp, options(true, oldOfSecond.sessions))
      return {
        ...first,
        first: first.app,
        second: second.app,
        faults: second.faults,
        oldFaults: oldOfSecond.faults,
        user,
      }
    }

    it('leaves sessions in Redis in the first deploy, as an instance without Sojourn reads them', async () => {
      const { first, browser, id, user } = await start()
      await first.run(browser, ({ session }) => (session.a = 1))
      expect(await old.get(id)).toMatchObject({
        passport: { user },
        a: 1,
        cookie: { originalMaxAge: expect.any(Number) },
      })
      expect(await rig.sessions.get(id)).toBeNull()
      await first.run(browser, ({ destroy }) => destroy())
      expect(await redis.client.keys('*')).toEqual([])
    })

    describe("a user's other sessions in Redis", () => {
      async function withOthers() {
        const started = await start()
        const logIn = async (app, user) => {
          const browser = new Browser()
          await app.run(browser, ({ session }) => void (session.passport = { user }))
          return browser
        }
        const { first, second, user } = started
        const others = [await logIn(first, user), await logIn(second, user)]
        const stranger = await logIn(first, randomUUID())
        await redis.client.set('sess:damaged', '{"cookie":')
        const loggedIn = () =>
          Promise.all(
            [started.browser, ...others, stranger].map(
              async (each) => 'passport' in (await second.read(each)),
            ),
          )
        return { ...started, loggedIn, stranger }
      }

      it.each(['first', 'second'] as const)('end at logoutOthers in the %s deploy', async (deploy) => {
        const { [deploy]: app, browser, loggedIn } = await withOthers()
        expect(await app.run(browser, ({ session }) => app.store.logoutOthers(session))).toEqual({ ended: 2 })
        expect(await loggedIn()).toEqual([true, false, false, true])
      })

      it('end at logoutUser', async () => {
        const { first, user, loggedIn } = await withOthers()
        expect(await first.store.logoutUser(user)).toEqual({ ended: 3 })
        expect(await loggedIn()).toEqual([false, false, false, true])
        await expect(first.store.logoutUser(undefined)).rejects.toThrow("a user's id")
      })

      it.each(['first', 'second'] as const)('are among the devices in the %s deploy', async (deploy) => {
        const { [deploy]: app, second, browser, stranger } = await withOthers()
        await second.read(browser)
        expect(await app.run(browser, ({ session }) => app.store.devices(session))).toHaveLength(3)
        expect(await old.get(idOf(stranger))).not.toBeNull()
      })

      it('fail logoutOthers if they cannot be searched, which still ends those in Sojourn', async () => {
        const { second, browser, oldFaults, loggedIn } = await withOthers()
        await second.read(browser)
        oldFaults.set = () => Promise.reject(new Error('read-only'))
        await expect(
          second.run(browser, ({ session }) => second.store.logoutOthers(session)),
        ).rejects.toThrow('read-only')
        delete oldFaults.set
        expect(await loggedIn()).toEqual([true, true, false, true])
      })

      it("are not those of another provider's user, or of another application", async () => {
        const [id, foreign, stranger] = [randomUUID().slice(0, 13), `admin:${randomUUID()}`, randomUUID()]
        const loginBy = (provider) => ({ passport: { user: { id, provider, _json: { id } } } })
        const { second, browser } = await start(loginBy('one'))
        await old.set(foreign, { cookie: cookieFor(maxAge), ...loginBy('one') } as never)
        await old.set(stranger, { cookie: cookieFor(maxAge), ...loginBy('two') } as never)
        const logoutOthers = () => second.run(browser, ({ session }) => second.store.logoutOthers(session))
        expect(await logoutOthers()).toEqual({ ended: 0 })
        expect(await second.store.get(stranger)).not.toBeNull()
        expect(await logoutOthers()).toEqual({ ended: 0 })
      })

      it("are told from another provider's in Sojourn by a session that has not moved", async () => {
        const sub = randomUUID()
        const { first, second, browser } = await start({ passport: { user: { sub, iss: 'one' } } })
        const others = [{ sub, iss: 'one' }, sub, { sub, iss: 'two' }].map((user) => ({
          user,
          at: new Browser(),
        }))
        for (const { user, at } of others) await second.run(at, ({ session }) => void (session.user = user))
        expect(await first.run(browser, ({ session }) => first.store.logoutOthers(session))).toEqual({
          ended: 2,
        })
        const left = await Promise.all(others.map(({ at }) => rig.sessions.get(idOf(at))))
        expect(left.map(Boolean)).toEqual([false, false, true])
      })

      it('do not include the session itself, if it moves during the request', async () => {
        const { first, second, browser, loggedIn } = await withOthers()
        await first.run(browser, ({ session }) =>
          second.read(browser.copy()).then(() => first.store.logoutOthers(session)),
        )
        expect(await loggedIn()).toEqual([true, false, false, true])
      })

      it('stay at logoutUser, with a warning, if their ids have a prefix that is not claimed', async () => {
        const { second, user } = await start()
        const foreign = `shop:${randomUUID()}`
        await old.set(foreign, { cookie: cookieFor(maxAge), passport: { user } } as never)
        expect(await second.store.logoutUser(user)).toEqual({ ended: 1 })
        expect(await old.get(foreign)).not.toBeNull()
        expect(rig.warnings).toEqual(['SOJOURN_FOREIGN_KEYS'])
        expect(await second.store.logoutUser(user, { ownsId: () => true })).toEqual({ ended: 1 })
        expect(await old.get(foreign)).toBeNull()
      })
    })

    it('seals a secret attribute as its session moves', async () => {
      const { second, browser, id } = await start({ token: 'hush' })
      expect(await second.read(browser)).toMatchObject({ token: 'hush' })
      const { handle } = (await rig.sessions.get(id))!
      expect(await rig.sessions.inspect(handle)).toMatchObject({ secretAttributes: ['token'] })
      expect(JSON.stringify(await rig.sessions.history({ handle }))).not.toContain('hush')
    })

    it('moves a session once under parallel requests, and both deploys then serve it from Sojourn', async () => {
      const { first, second, browser, id, user } = await start()
      const push = (n) => second.run(browser, ({ session }) => (session[`k${n}`] = n))
      await Promise.all(Array.from({ length: 12 }, (_, n) => push(n)))
      await first.run(browser, ({ session }) => (session.last = 1))
      const { attributes, handle, principal } = (await rig.sessions.get(id))!
      expect([Object.keys(attributes).length, principal]).toEqual([14, user])
      expect((await rig.sessions.history({ handle, type: 'created' })).events).toHaveLength(1)
      expect(await redis.client.keys('*')).toEqual([])
    })

    it('makes new sessions in Sojourn in the second deploy', async () => {
      const { first, second } = await start()
      const browser = new Browser()
      await second.run(browser, ({ session }) => (session.a = 1))
      expect([await old.get(idOf(browser)), await first.read(browser)]).toEqual([null, { a: 1 }])
    })

    it('keeps the write of a first-deploy request during which the session moved', async () => {
      const { first, second, browser } = await start({ cart: ['tea'] })
      await first.run(browser, async ({ session }) => {
        await second.run(browser, ({ session }) => (session.b = 1))
        session.cart.push('jam')
      })
      expect(await second.read(browser)).toMatchObject({ cart: ['tea', 'jam'], b: 1 })
      expect(await redis.client.keys('*')).toEqual([])
    })

    it('does not let a slow first-deploy request undo a logout', async () => {
      const { first, second, browser } = await start()
      await first.run(browser.copy(), async ({ session }) => {
        await second.run(browser.copy(), ({ destroy }) => destroy())
        session.late = 1
      })
      expect(await redis.client.keys('*')).toEqual([])
    })

    it('does not let a move undo a logout that overtakes it', async () => {
      const { first, second, browser, faults } = await start()
      const [loaded, creating, loggedOut] = [meeting(2), meeting(2), meeting(2)]
      faults.create = () => creating().then(loggedOut)
      const logout = first.run(browser.copy(), ({ destroy }) => loaded().then(creating).then(destroy))
      await loaded()
      const [seen] = await Promise.all([second.read(browser.copy()), logout.then(loggedOut)])
      expect([seen, await second.read(browser)]).toEqual([{}, {}])
    })

    it('keeps a revoked session ended after the tombstone, though its old copy could not be removed', async () => {
      const { first, second, browser, id, user, oldFaults } = await start()
      oldFaults.destroy = () => Promise.reject(new Error('read-only'))
      expect(await second.read(browser)).toEqual({ passport: { user } })
      expect(rig.warnings).toEqual(['SOJOURN_OLD_COPY'])
      expect(await rig.sessions.revoke({ principal: user })).toEqual({ ended: 1 })
      await tombstonesWritten()
      expect(await old.get(id)).not.toBeNull()
      expect([await second.read(browser.copy()), await first.read(browser.copy())]).toEqual([{}, {}])
      expect(await redis.client.keys(`*${id}`)).toEqual([])
    })

    it.each(['UNAVAILABLE', 'OUTCOME_UNKNOWN'] as const)(
      'loses no session to a move that fails with %s',
      async (code) => {
        const { second, browser, user, faults } = await start()
        faults.create = () => Promise.reject(new SojournError(code, 'down'))
        await expect(second.read(browser)).rejects.toThrow(code)
        delete faults.create
        expect(await second.read(browser)).toEqual({ passport: { user } })
      },
    )

    it('goes on serving from Redis a session that is too large to move', async () => {
      const { second, browser } = await start({ large: 'x'.repeat(300_000) })
      await second.run(browser, ({ session }) => (session.a = 1))
      expect(await second.read(browser)).toMatchObject({ a: 1 })
      expect(await second.store.migrateAll()).toEqual({ moved: 0, skipped: 0, failed: 1 })
      expect(rig.warnings).toEqual(['SOJOURN_NOT_MOVED'])
    })

    it("keeps the key's TTL as the deadline, until the next request extends it as usual", async () => {
      const { second, browser, id } = await start()
      const stale = { ...(await old.get(id))!, cookie: cookieFor(-5000) }
      await redis.client.set(`sess:${id}`, JSON.stringify(stale), {
        expiration: { type: 'PX', value: 20_000 },
      })
      expect(await second.store.migrateAll()).toEqual({ moved: 1, skipped: 0, failed: 0 })
      expect(await leftMs(id)).toBeGreaterThan(10_000)
      expect(await leftMs(id)).toBeLessThan(22_000)
      await second.read(browser)
      expect(await rig.sessions.get(id)).toMatchObject({ maxInactiveSeconds: 60 })
    })
  })

  const storeFrom = (store, move = true) =>
    new SojournStore({ sessions: rig.sessions, migrateFrom: { store, move } })

  it('moves all the rest by scanning, and reports its progress', async () => {
    const ids = Array.from({ length: 450 }, () => randomUUID())
    await Promise.all(ids.map((id, n) => old.set(id, { cookie: cookieFor(maxAge), n } as never)))
    await redis.client.set('cache:other', 'not a session')
    old.all = old.ids = () => Promise.reject(new Error('this reads everything at once'))
    const reports: number[] = []
    const result = await storeFrom(old).migrateAll({ onProgress: ({ moved }) => reports.push(moved) })
    expect([result.moved, result.failed, reports.length > 4, reports.at(-1)]).toEqual([450, 0, true, 450])
    expect(await redis.client.keys('*')).toEqual(['cache:other'])
    expect(await rig.sessions.get(ids[7]!)).toMatchObject({ attributes: { n: 7 } })
  })

  it("gives a cookie without maxAge the application's timeout once it is used", async () => {
    const [id, store] = [randomUUID(), storeFrom(old)]
    await old.set(id, { cookie: { originalMaxAge: null, expires: null } } as never)
    await store.migrateAll()
    expect(await leftMs(id)).toBeGreaterThan(86_000_000)
    await store.touch(id, (await store.get(id))!)
    expect(await rig.sessions.get(id)).toMatchObject({ maxInactiveSeconds: 900 })
  })

  it('moves from a store of another kind, by the dates of its cookies', async () => {
    const [id, memory] = [randomUUID(), new session.MemoryStore()]
    memory.set(id, { cookie: cookieFor(20_000), a: 1 } as never)
    expect(await storeFrom(memory).migrateAll()).toMatchObject({ moved: 1 })
    expect(await leftMs(id)).toBeLessThan(22_000)
    expect(memory['sessions']).toEqual({})
  })

  /** A store whose process dies once it has made so many calls, to the old store and to Sojourn together. */
  function dyingAfter(calls: number) {
    const [toOld, toSojourn] = [watched(old as never), watched(rig.sessions)]
    let die: (outcome: 'died') => void
    const died = new Promise((resolve) => (die = resolve))
    const step = () => (calls-- > 0 ? Promise.resolve() : new Promise(() => die('died')))
    for (const name of ['get', 'set', 'destroy', 'create', 'update'])
      toOld.faults[name] = toSojourn.faults[name] = step
    const migrateFrom = { store: toOld.sessions as never, move: true }
    return { store: new SojournStore({ sessions: toSojourn.sessions, migrateFrom }), died }
  }

  /** A session for each point at which its move can be cut off. */
  async function cutOffMoves(cookie: object = cookieFor(maxAge)) {
    const moves: { id: string; user: string }[] = []
    for (let calls = 0; ; calls++) {
      const [id, user] = [randomUUID(), randomUUID()]
      await old.set(id, { cookie, passport: { user } } as never)
      const { store, died } = dyingAfter(calls)
      if ((await Promise.race([store.get(id), died])) !== 'died') break
      moves.push({ id, user })
    }
    expect(moves.length).toBeGreaterThan(6)
    return moves
  }

  it.each([false, true])('loses no session wherever its move was cut off, with move: %s', async (move) => {
    for (const { id, user } of await cutOffMoves())
      expect(await storeFrom(old, move).get(id)).toMatchObject({ passport: { user } })
  })

  it("loses no session whose move was cut off for longer than Sojourn's idle timeout", async () => {
    const moves = await cutOffMoves({ originalMaxAge: null, expires: null })
    const copies = await Promise.all(moves.map(({ id }) => rig.sessions.get(id)))
    const provisional = moves.filter((_, index) => copies[index]?.notes.provisional)
    expect(provisional).not.toEqual([])
    for (const { id } of provisional)
      expect(await leftMs(id)).toBeGreaterThan(await redis.client.pTTL(`sess:${id}`))
  })

  it('searches the old store once for callers that ask together', async () => {
    const { sessions: watchedOld, names } = watched(old as never)
    const store = storeFrom(watchedOld)
    await store.logoutUser('ada')
    const ofOneSearch = names()
    await Promise.all(['ada', 'bob', 'eve'].map((user) => store.logoutUser(user)))
    expect(names()).toEqual(ofOneSearch)
  })

  it('completes in migrateAll the moves that were cut off', async () => {
    const moves = await cutOffMoves()
    await storeFrom(old).migrateAll()
    for (const { id, user } of moves) {
      expect(await rig.sessions.get(id)).toMatchObject({ principal: user })
      expect(await old.get(id)).toBeNull()
    }
  })

  it('undoes no revocation or logout wherever the move was cut off', async () => {
    const ended: string[] = []
    for (const { id, user } of await cutOffMoves())
      if ((await rig.sessions.revoke({ principal: user })).ended) ended.push(id)
    expect(ended).not.toEqual([])
    for (const { id } of await cutOffMoves())
      await storeFrom(old)
        .destroy(id)
        .then(() => ended.push(id))
    await tombstonesWritten()
    for (const id of ended)
      expect([await storeFrom(old, false).get(id), await storeFrom(old).get(id)]).toEqual([null, null])
  })

  it('goes on serving from Redis a session whose principal has no room', async () => {
    const { sessions, faults } = watched(rig.sessions)
    const [id, store] = [
      randomUUID(),
      new SojournStore({ sessions, migrateFrom: { store: old, move: true } }),
    ]
    await old.set(id, { cookie: cookieFor(maxAge), a: 1 } as never)
    faults.update = () => Promise.reject(new SojournError('LIMIT_REACHED', 'too many'))
    await store.set(id, { ...(await store.get(id))!, b: 2 } as never)
    expect(await store.migrateAll()).toMatchObject({ moved: 0, failed: 1 })
    expect(await new SojournStore({ sessions }).get(id)).toBeNull()
    delete faults.update
    expect(await store.get(id)).toMatchObject({ a: 1, b: 2 })
    expect(await redis.client.keys('*')).toEqual([])
  })

  it('moves the rest past entries that are no sessions', async () => {
    await redis.client.set('sess:damaged', '{"cookie":')
    await redis.client.sAdd('sess:user:ada', 'an id')
    await old.set(randomUUID(), { cookie: cookieFor(maxAge) } as never)
    expect(await storeFrom(old).migrateAll()).toEqual({ moved: 1, skipped: 0, failed: 2 })
  })

  it('ends no session early where connect-redis hides the TTL that a touch has extended', async () => {
    const id = randomUUID()
    await old.set(id, { cookie: cookieFor(5000) } as never)
    await old.touch(id, { cookie: cookieFor(maxAge) } as never)
    const methods = ['get', 'set', 'destroy'].map((name) => [name, old[name].bind(old)])
    await storeFrom({ prefix: old.prefix, client: {}, ...Object.fromEntries(methods) }).get(id)
    expect(await leftMs(id)).toBeGreaterThan(40_000)
  })

  it('does not revive a session that Fastify would end by its date, though the old store keeps it', async () => {
    const store = new RedisStore({ client: redis.client, disableTTL: true })
    const options = (move) => ({ maxAge, store: { migrateFrom: { store, move } } })
    const { browser, id } = await rig.start(fastifyApp, { user: 'ada' }, options(false))
    await redis.client.set(`sess:${id}`, JSON.stringify({ user: 'ada', cookie: cookieFor(-1000) }))
    expect(await (await rig.app(fastifyApp, options(true))).app.read(browser)).toEqual({})
  })

  it('counts, lists and clears both stores', async () => {
    await rig.sessions.revoke({ all: true })
    await storeFrom(old, false).set(randomUUID(), { cookie: cookieFor(maxAge) } as never)
    const store = storeFrom(old)
    await store.set(randomUUID(), { cookie: cookieFor(maxAge) } as never)
    expect([await store.length(), (await store.all()).length, await old.length()]).toEqual([2, 2, 1])
    await store.clear()
    expect(await store.length()).toBe(0)
  })

  it('names what is wrong with the option', async () => {
    expect(() => storeFrom(redis.client)).toThrow('"migrateFrom.store" must be a session store')
    expect(() => storeFrom(old, 'later' as never)).toThrow('"migrateFrom.move" must be')
    await expect(storeFrom(old, false).migrateAll()).rejects.toThrow('move: true')
  })
})
