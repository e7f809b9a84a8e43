import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { Passport } from 'passport'
import { Browser } from '../support/browser.js'
import { expressApp, type Handler, type StoreApp } from '../support/store-apps.js'
import { FRAMEWORKS, idOf, useRig } from './rig.js'

const rig = useRig()

const stored = async (browser: Browser) => (await rig.sessions.get(idOf(browser)))!

/** Whether the work moves the time of the login. */
async function isLogin(browser: Browser, work: () => Promise<unknown>) {
  const before = (await stored(browser)).authenticatedAt
  expect(before).toEqual(expect.any(String))
  await sleep(3)
  await work()
  return Date.parse((await stored(browser)).authenticatedAt!) > Date.parse(before!)
}

async function visit(app: StoreApp, browser: Browser, userAgent: string, handler: Handler) {
  const headers = { 'user-agent': userAgent, 'x-forwarded-for': '203.0.113.7' }
  const { status, body } = await browser.visit(app.route(handler), { headers })
  expect(status).toBe(200)
  return body.result
}

async function logIn(app: StoreApp, user: string, userAgent = 'Firefox', browser = new Browser()) {
  await visit(app, browser, userAgent, async (visit) => {
    await visit.regenerate()
    visit.session.userId = user
  })
  return browser
}

describe.each(FRAMEWORKS)('%s', (_name, startApp) => {
  const devicesOf = (app: StoreApp, browser: Browser) =>
    app.run(browser, ({ session }) => app.store.devices(session))

  it.each([
    [false, '127.0.0.1'],
    [true, '203.0.113.7'],
  ])(
    'records the browser and the address at a login, with trust in proxies %s',
    async (trustProxy, address) => {
      const { app } = await rig.app(startApp, { trustProxy })
      const user = randomUUID()
      const laptop = await logIn(app, user, 'Firefox')
      await visit(app, new Browser(), 'Safari', ({ session }) => void (session.userId = user))
      await visit(app, laptop, 'curl', ({ session }) => void (session.theme = 'dark'))
      expect(await devicesOf(app, laptop)).toMatchObject([
        { userAgent: 'Firefox', address, isCurrent: true },
        { userAgent: 'Safari', address, isCurrent: false },
      ])
    },
  )

  it("ends one device or all the others, and never another user's", async () => {
    const { app } = await rig.app(startApp)
    const user = randomUUID()
    const [laptop, phone, tablet] = [await logIn(app, user), await logIn(app, user), await logIn(app, user)]
    const stranger = await logIn(app, randomUUID())
    const end = async (browser: Browser) => {
      const { handle } = await stored(browser)
      return app.run(laptop, ({ session }) => app.store.logoutDevice(session, handle))
    }
    expect(await end(stranger)).toEqual({ ended: 0 })
    expect(await end(phone)).toEqual({ ended: 1 })
    expect(await app.run(laptop, ({ session }) => app.store.logoutOthers(session))).toEqual({ ended: 1 })
    const left = await Promise.all([laptop, phone, tablet, stranger].map(stored))
    expect(left.map(Boolean)).toEqual([true, false, false, true])
  })

  describe('where two providers give the same id', () => {
    const jwt = (claims: object) => `e30.${Buffer.from(JSON.stringify(claims)).toString('base64url')}.c2ln`
    const KINDS: [string, (id: string, provider: string) => object][] = [
      [
        'an ID token',
        (sub, name) => ({ tokens: { id_token: jwt({ sub, iss: `https://${name}.example/` }) } }),
      ],
      ['claims', (sub, iss) => ({ user: { sub, iss } })],
      ['a profile', (id, provider) => ({ passport: { user: { id, provider, _json: { id } } } })],
      ["grant's profile", (id, provider) => ({ grant: { provider, response: { profile: { id } } } })],
    ]
    async function start() {
      const { app } = await rig.app(startApp)
      const enter = async (data: object, browser = new Browser()) => {
        await app.run(browser, ({ session }) => void Object.assign(session, data))
        return browser
      }
      const logoutOthers = (browser) => app.run(browser, ({ session }) => app.store.logoutOthers(session))
      return { app, enter, logoutOthers }
    }

    it.each(KINDS)('keeps their users apart, by %s', async (_, loginOf) => {
      const { app, enter, logoutOthers } = await start()
      const id = randomUUID().slice(0, 13)
      const laptop = await enter(loginOf(id, 'one'))
      const phone = await enter(loginOf(id, 'one'))
      const stranger = await enter(loginOf(id, 'two'), await enter({ cart: [] }))
      const { handle } = await stored(stranger)
      expect(await devicesOf(app, laptop)).toHaveLength(2)
      expect(await devicesOf(app, stranger)).toMatchObject([{ handle }])
      expect(await app.run(laptop, ({ session }) => app.store.logoutDevice(session, handle))).toEqual({
        ended: 0,
      })
      expect(await logoutOthers(laptop)).toEqual({ ended: 1 })
      expect([await stored(phone), await stored(stranger)].map(Boolean)).toEqual([false, true])
      expect(await rig.sessions.revoke({ principal: id })).toEqual({ ended: 2 })
    })

    it.each(KINDS)('sees a login when only the provider changes, by %s', async (_, loginOf) => {
      const { app, enter } = await start()
      const id = randomUUID().slice(0, 13)
      const browser = await enter(loginOf(id, 'two'), await enter(loginOf(id, 'one')))
      await enter(loginOf(id, 'one'))
      expect(await devicesOf(app, browser)).toMatchObject([{ isCurrent: true }])
      expect((await stored(browser)).notes['sojourn.issuer']).toContain('two')
    })

    it('notes the provider of an earlier login at its next write, which is no new login', async () => {
      const { app, enter } = await start()
      const browser = await enter({ user: { sub: randomUUID(), iss: 'one' } })
      const { handle, authenticatedAt } = await stored(browser)
      await rig.sessions.amend({ handle }, { removeNotes: ['sojourn.issuer'] })
      await app.run(browser, ({ session }) => void (session.cart = []))
      expect(await stored(browser)).toMatchObject({ authenticatedAt, notes: { 'sojourn.issuer': 'one' } })
    })

    it('forgets the provider when a local user with the same id logs in', async () => {
      const { app, enter } = await start()
      const id = randomUUID().slice(0, 13)
      const theirs = { user: { sub: id, iss: 'one' } }
      await enter(theirs)
      const browser = await enter({ user: { id } }, await enter(theirs))
      expect(await devicesOf(app, browser)).toMatchObject([{ isCurrent: true }])
    })

    it.each([
      ['loses', 'one', undefined],
      ['gains', undefined, 'one'],
    ])(
      "gives an id that %s its provider neither the other's devices nor their step-up",
      async (_, from, to) => {
        const { app, enter } = await start()
        const sub = randomUUID().slice(0, 13)
        await enter({ user: { sub, iss: from } })
        const browser = await enter({ user: { sub, iss: from } })
        const devices = await app.run(browser, ({ session }) => {
          session.user = { sub, iss: to }
          return app.store.devices(session)
        })
        expect(devices).toMatchObject([{ isCurrent: true }])
        expect(await stored(browser)).toMatchObject({ principal: sub, authenticatedAt: null })
      },
    )

    it.each<[string, ...((session, sub: string) => unknown)[]]>([
      ['copied to user', (session, sub) => (session.user = { sub })],
      ['moved to userId', (session, sub) => ((session.userId = sub), delete session.grant)],
      [
        'copied, and the copy removed',
        (session, sub) => (session.user = { sub }),
        (session) => delete session.user,
      ],
    ])("keeps a provider's login as it is when its id is %s", async (_, ...steps) => {
      const { app, enter } = await start()
      const sub = randomUUID()
      const browser = await enter({ grant: { provider: 'one', response: { profile: { sub } } } })
      const { authenticatedAt } = await stored(browser)
      for (const step of steps) await app.run(browser, ({ session }) => void step(session, sub))
      expect(await stored(browser)).toMatchObject({ authenticatedAt, notes: { 'sojourn.issuer': 'one' } })
      expect(await rig.sessions.erase({ principal: sub })).toMatchObject({ erased: 1, shared: 0 })
    })

    it('forgets a provider that the same request has noted', async () => {
      const { app, enter } = await start()
      const sub = randomUUID()
      const browser = await enter({ user: { sub } })
      await app.run(browser, async (visit) => {
        visit.session.user = { sub, iss: 'one' }
        await visit.save()
        visit.session.user = { sub }
      })
      expect((await stored(browser)).notes).not.toHaveProperty(['sojourn.issuer'])
    })

    it('keeps a provider that other code has noted', async () => {
      const { app, enter } = await start()
      const browser = await enter({ userId: randomUUID() })
      const notes = { 'sojourn.issuer': 'one' }
      await rig.sessions.amend({ handle: (await stored(browser)).handle }, { notes })
      await app.run(browser, ({ session }) => void (session.cart = []))
      expect(await stored(browser)).toMatchObject({ notes })
    })

    it('logs out the user of one of them', async () => {
      const { app, enter } = await start()
      const sub = randomUUID()
      const [one, two] = [
        await enter({ user: { sub, iss: 'one' } }),
        await enter({ user: { sub, iss: 'two' } }),
      ]
      expect(await app.store.logoutUser(sub, { issuer: 'https://one' })).toEqual({ ended: 1 })
      expect([await stored(one), await stored(two)].map(Boolean)).toEqual([false, true])
    })

    it.each(['1042', 1043, 'ada@example.com', 'V1StGXR8_Z5jdHi6B-myT', randomUUID()])(
      "misses no login of the application's own user, with id number %#",
      async (id) => {
        const { app, enter, logoutOthers } = await start()
        await rig.sessions.revoke({ principal: String(id) })
        await enter({ passport: { user: { id, provider: 'local' } } })
        const browser = await enter({ passport: { user: { id, provider: 'google' } } })
        expect(await devicesOf(app, browser)).toHaveLength(2)
        expect(await logoutOthers(browser)).toEqual({ ended: 1 })
      },
    )

    it('misses no login that names no provider', async () => {
      const { enter, logoutOthers } = await start()
      const sub = randomUUID()
      await enter({ user: sub }, await enter({ user: { sub: 'earlier', iss: 'one' } }))
      expect(await logoutOthers(await enter({ user: { sub, iss: 'two' } }))).toEqual({ ended: 1 })
    })
  })

  it('goes by a login that the same request has made', async () => {
    const { app } = await rig.app(startApp)
    const [ada, bob] = [randomUUID(), randomUUID()]
    const [shared, adas, bobs] = [await logIn(app, ada), await logIn(app, ada), await logIn(app, bob)]
    const switchToBob: Handler = ({ session }) => ((session.userId = bob), app.store.logoutOthers(session))
    expect(await app.run(shared, switchToBob)).toEqual({ ended: 1 })
    expect([await stored(adas), await stored(bobs)].map(Boolean)).toEqual([true, false])

    const fresh = new Browser()
    expect(await app.run(fresh, switchToBob)).toEqual({ ended: 1 })
    expect(await app.read(fresh)).toEqual({ userId: bob })
  })

  it('stores nothing for a visitor without a session, and refuses what is no session', async () => {
    const { app, names } = await rig.app(startApp)
    expect(await devicesOf(app, new Browser())).toEqual([])
    expect(names()).toEqual([])
    for (const wrong of [undefined, 'an id', {}])
      await expect(app.store.devices(wrong as never)).rejects.toThrow(/session object/)
  })

  it('moves the time of the login when the user logs in again, and at no other save', async () => {
    const { app } = await rig.app(startApp, { maxAge: 60_000 })
    const user = randomUUID()
    const browser = await logIn(app, user)
    const saves: Handler[] = [
      () => {},
      ({ session }) => void (session.theme = 'dark'),
      ({ session, save }) => ((session.userId = user), save()),
      (visit) => visit.reload().then(() => void (visit.session.theme = 'light')),
      ({ session }) => app.store.set(idOf(browser), { ...session, theme: 'plain' }),
    ]
    for (const save of saves) expect(await isLogin(browser, () => app.run(browser, save))).toBe(false)
    expect(await isLogin(browser, () => logIn(app, user, 'Safari', browser))).toBe(true)
    expect(await devicesOf(app, browser)).toMatchObject([{ userAgent: 'Safari' }])
  })

  it('gives no time to a login that it first finds in a stored session', async () => {
    const { browser } = await rig.start(startApp, { account: 'ada' })
    const { app } = await rig.app(startApp, { store: { principal: (session) => session['account'] } })
    await app.run(browser, ({ session }) => void (session.theme = 'dark'))
    expect(await stored(browser)).toMatchObject({ principal: 'ada', authenticatedAt: null })
  })
})

it.each(FRAMEWORKS.slice(1))(
  '%s records the device of a login that regenerate carries over',
  async (_name, startApp) => {
    const { app } = await rig.app(startApp)
    const browser = new Browser()
    await visit(
      app,
      browser,
      'Firefox',
      ({ session }) => ((session.userId = randomUUID()), session.regenerate(['userId'])),
    )
    expect(await rig.sessions.devices(idOf(browser))).toMatchObject([{ userAgent: 'Firefox' }])
  },
)

describe.each([true, false])('Passport, where regenerate works: %s', (regenerates) => {
  const passport = new Passport()
  passport.serializeUser((user, done) => done(user === 'broken' ? new Error('no such user') : null, user))
  const passportLogin =
    (user: string, options = {}): Handler =>
    async ({ request, response }) => {
      await promisify(passport.initialize())(request, response)
      if (!regenerates) Object.defineProperty(request.session, 'regenerate', { value: (done) => done() })
      await promisify(request.login).call(request, user, options)
    }

  it('moves the time and the device at each req.login that is for the session', async () => {
    const { app } = await rig.app(expressApp)
    const [browser, user] = [new Browser(), randomUUID()]
    await visit(app, browser, 'Firefox', passportLogin(user))
    expect(await isLogin(browser, () => app.run(browser, passportLogin(user, { session: false })))).toBe(
      false,
    )
    expect(await isLogin(browser, () => visit(app, browser, 'Safari', passportLogin(user)))).toBe(true)
    expect(await rig.sessions.devices(idOf(browser))).toMatchObject([{ userAgent: 'Safari' }])
    if (regenerates) return
    const fails = () => expect(app.run(browser, passportLogin('broken'))).rejects.toThrow('no such user')
    expect(await isLogin(browser, fails)).toBe(false)
  })
})
