import { randomUUID } from 'node:crypto'
import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { SojournError, type Sessions } from '#client'
import { SojournStore } from '../../libs/integrations/src/express/index.js'
import { Browser } from '../support/browser.js'
import { eventually } from '../support/processes.js'
import { expressApp, fastifyApp } from '../support/store-apps.js'
import { useRig } from './rig.js'

const down = () => Promise.reject(new SojournError('UNAVAILABLE', 'down'))

const rig = useRig()
const { start } = rig
let sessions: Sessions
beforeAll(() => void (sessions = rig.sessions))

describe.each([
  ['Express', expressApp],
  [
    'Express with holdHeaders',
    (sessions, options) => expressApp(sessions, { ...options, holdHeaders: true }),
  ],
  ['Fastify', fastifyApp],
])('%s', (_name, startApp) => {
  it('spends one call on a read, and two on a write, which holds only the change', async () => {
    const { app, browser, id, calls, names } = await start(
      startApp,
      { a: { b: 1, c: 1 }, d: 1 },
      { maxAge: 60_000 },
    )
    // The first access is logged, and so is one in each save period.
    await eventually(() => app.read(browser).then(() => names().join() === 'get'))
    await app.run(browser, ({ session }) => session.a.b++)
    expect(calls.slice(0, 2)).toEqual([
      ['get', id],
      [
        'update',
        id,
        { edit: [{ path: ['a', 'b'], value: 2 }], loaded: { a: { b: 1, c: 1 } } },
        { withAttributes: false, deadlineOnly: true },
      ],
    ])
  })

  it('counts the end of a long request as an access', async () => {
    const { app, browser, names } = await start(startApp, { a: 1 }, { maxAge: 5000 })
    await app.run(browser, () => sleep(300))
    expect(names()).toEqual(['get', 'access'])
  })

  it('gives values back as JSON has them, and adds nothing', async () => {
    const falsy = { nothing: null, empty: '', zero: 0, no: false }
    const { app, browser, id } = await start(startApp, { ...falsy, at: new Date(0), run() {} })
    expect(await app.read(browser)).toEqual({ ...falsy, at: '1970-01-01T00:00:00.000Z' })
    expect((await sessions.get(id))!.attributes).toEqual(await app.read(browser))
  })

  it('takes each save as the baseline of the next, even when nobody waits for it', async () => {
    const { app, browser } = await start(startApp, { a: 0, b: 0 })
    await app.run(browser, async ({ session, save }) => {
      session.a = session.b = 1
      const first = save()
      session.a = 0
      await Promise.all([first, save()])
      await app.run(browser, ({ session }) => (session.b = 2))
    })
    expect(await app.read(browser)).toEqual({ a: 0, b: 2 })
  })

  it('sends only what changed after a reload', async () => {
    const { app, browser } = await start(startApp, { a: 0 })
    await app.run(browser, async (visit) => {
      await visit.reload()
      await app.run(browser, ({ session }) => (session.b = 1))
      visit.session.a = 1
    })
    expect(await app.read(browser)).toEqual({ a: 1, b: 1 })
  })

  it('creates nothing after a reload that finds nothing, and wipes nothing after one that fails', async () => {
    const { app, browser, id, faults, names } = await start(startApp, { a: 1 })
    const reloadAfter = (mishap: () => unknown) =>
      app.run(browser, async (visit) => {
        await mishap()
        await visit.reload().catch(() => delete faults.get)
        visit.session.b = 1
      })
    await reloadAfter(() => (faults.get = down))
    expect((await sessions.get(id))!.attributes).toEqual({ a: 1, b: 1 })
    await reloadAfter(() => sessions.invalidate(id))
    expect(names()).not.toContain('create')
  })

  it('does not bring back an object that another request removed', async () => {
    const { app, browser } = await start(startApp, { user: { name: 'ada' }, a: 1 })
    await app.run(browser, async ({ session }) => {
      await app.run(browser, ({ session }) => delete session.user)
      session.user.seenAt = 1
    })
    expect(await app.read(browser)).toEqual({ a: 1 })
  })

  it('keeps names that would break the session object away from it, and in the session', async () => {
    const { app, browser, id } = await start(startApp, { a: 1 })
    await sessions.update(id, {
      set: JSON.parse('{"__proto__":{"admin":true},"save":1,"destroy":1,"cookie":1}'),
    })
    expect(
      await app.run(browser, ({ session }) => [session.admin, typeof session.save, ++session.a]),
    ).toEqual([null, 'function', 2])
    expect(
      Object.keys((await sessions.get(id))!.attributes)
        .sort()
        .join(),
    ).toBe('__proto__,a,cookie,destroy,save')
  })

  it('follows the principal, and leaves one alone that was set from outside', async () => {
    const { app, browser, id } = await start(startApp, { passport: { user: 7 } })
    expect(await sessions.get(id)).toMatchObject({ principal: '7', maxInactiveSeconds: 900 })
    await app.run(browser, ({ session }) => delete session.passport.user)
    expect(await sessions.get(id)).toMatchObject({ principal: null })
    await sessions.update(id, { principal: 'ada' })
    await app.run(browser, ({ session }) => (session.a = 1))
    expect(await sessions.get(id)).toMatchObject({ principal: 'ada' })

    const custom = await start(startApp, { email: 'a@b' }, { store: { principal: ({ email }) => email } })
    expect(await sessions.get(custom.id)).toMatchObject({ principal: 'a@b' })
  })

  it("drops a plain copy of a request's session that is set after a logout", async () => {
    const { app, browser, id } = await start(startApp, { a: 1 })
    await app.run(browser, async ({ session }) => {
      await sessions.invalidate(id)
      await app.store.set(id, { ...session, a: 2 })
    })
    expect([await sessions.get(id), rig.warnings.at(-1)]).toEqual([null, 'SOJOURN_SESSION_ENDED'])
  })

  it('takes its timeouts as the text of a variable', async () => {
    const store = { maxInactiveSeconds: '3600', maxLifetimeSeconds: ' 7.2e3\n' } as never
    const { id } = await start(startApp, { a: 1 }, { store })
    expect(await sessions.get(id)).toMatchObject({ maxInactiveSeconds: 3600, maxLifetimeSeconds: 7200 })
  })

  it('ends a session whose maxAge is set to zero, rather than keep it for ever', async () => {
    const { app, browser, id } = await start(startApp, { a: 1 }, { maxAge: 60_000 })
    await app.run(browser, ({ session }) => (session.cookie.maxAge = 0))
    expect(await sessions.get(id)).toBeNull()
  })
})

describe.each([
  ['Express', expressApp],
  ['Fastify', fastifyApp],
])('a failed save in %s', (_name, startApp) => {
  it('fails the response after one attempt, and issues no cookie', async () => {
    const { app, faults, names } = await start(startApp, { a: 1 })
    faults.create = down
    const browser = new Browser()
    await expect(app.run(browser, ({ session }) => (session.a = 1))).rejects.toThrow(/500.*UNAVAILABLE/)
    expect([browser.cookie, names()]).toEqual([undefined, ['create']])
  })

  it('names a value that is too large', async () => {
    const { app, browser } = await start(startApp, { a: 1 })
    await expect(app.run(browser, ({ session }) => void (session.a = 'x'.repeat(300_000)))).rejects.toThrow(
      'TOO_LARGE',
    )
    expect(await app.read(browser)).toEqual({ a: 1 })
  })
})

describe('holdHeaders', () => {
  const streaming = ({ session, response }) => {
    session.a = 2
    response.writeHead(201, { 'Set-Cookie': 'theme=dark', 'Content-Type': 'text/plain' })
    Readable.from(Array.from({ length: 50 }, () => 'x'.repeat(10_000))).pipe(response)
  }

  it('holds a streamed answer until the save is done, and then sends all of it', async () => {
    const { app, faults } = await start(expressApp, { a: 1 })
    faults.create = () => sleep(200)
    const browser = new Browser()
    const response = await browser.open(app.route(streaming))
    expect(await app.read(browser)).toEqual({ a: 2 })
    expect([response.status, response.headers.getSetCookie().length]).toEqual([201, 2])
    expect(await response.text()).toHaveLength(500_000)
  })

  it('lets nothing of a streamed answer or a redirect out when the save fails', async () => {
    const { app, browser, faults } = await start(expressApp, { a: 1 })
    faults.update = down
    expect(await browser.visit(app.route(streaming))).toMatchObject({
      status: 500,
      text: 'The session could not be saved.',
    })
    const { status, headers } = await browser.visit(
      app.route(({ session, response }) => response.redirect(`/${++session.a}`)),
    )
    expect([status, headers.get('location')]).toEqual([500, null])
  })

  it('stores an empty session only if express-session would, and then before the headers', async () => {
    const lazy = await start(expressApp, { a: 1 })
    await lazy.app.read(new Browser())
    expect(lazy.names()).toEqual([])

    const eager = await start(expressApp, { a: 1 }, { saveUninitialized: true })
    eager.faults.create = () => sleep(200)
    await new Browser().open(eager.app.route(() => {}))
    expect(await sessions.get((eager.calls[0]![1] as { id: string }).id)).not.toBeNull()
  })
})

describe('SojournStore, called directly', () => {
  const data = (attributes: object, originalMaxAge = 60_000) => ({
    cookie: { originalMaxAge },
    ...attributes,
  })

  it('creates or replaces, but never over an ended session', async () => {
    const store = new SojournStore({ sessions })
    const id = randomUUID()
    await store.set(id, data({ a: 1, b: 1 }))
    await store.set(id, data({ b: 2 }))
    const { expiresAt } = (await sessions.access(id))!
    expect(await store.get(id)).toEqual({ b: 2, cookie: { originalMaxAge: 60_000, expires: expiresAt } })
    await store.touch(id, data({ b: 3 }, 120_000))
    expect(await sessions.get(id)).toMatchObject({ attributes: { b: 2 }, maxInactiveSeconds: 120 })
    await store.destroy(id)
    await expect(store.set(id, data({ b: 4 }))).rejects.toThrow('the key of a session that has ended')
    expect([await store.get(id), rig.warnings]).toEqual([null, []])
  })

  it("refuses another session's data under an ended key", async () => {
    const store = new SojournStore({ sessions })
    const [ended, other] = [randomUUID(), randomUUID()]
    for (const id of [ended, other]) await store.set(id, data({ user: { id } }))
    await store.destroy(ended)
    await expect(store.set(ended, (await store.get(other))!)).rejects.toMatchObject({
      code: 'SESSION_EXISTS',
    })
  })

  it.each([
    ['the object that it loaded', (loaded) => loaded],
    ['a copy of it', (loaded) => ({ ...loaded, late: 1 })],
    ['a new object around a value of it', ({ cart }) => data({ cart })],
  ])('drops what a slow caller sets after a logout, as %s', async (_, toSet) => {
    const store = new SojournStore({ sessions })
    const id = randomUUID()
    await store.set(id, data({ cart: ['tea'] }))
    const loaded = await store.get(id)
    await store.destroy(id)
    await store.set(id, toSet(loaded))
    expect([await store.get(id), rig.warnings]).toEqual([null, ['SOJOURN_SESSION_ENDED']])
  })

  it('ends a session at the fixed date of its cookie, however often it is read', async () => {
    const store = new SojournStore({ sessions })
    const id = randomUUID()
    await store.set(id, { cookie: { originalMaxAge: null, expires: new Date(Date.now() + 2000) } })
    expect(await store.get(id)).not.toBeNull()
    await eventually(async () => (await store.get(id)) === null)
  })

  it('lists, counts and clears', async () => {
    const store = new SojournStore({ sessions })
    await store.clear()
    await Promise.all(Array.from({ length: 1100 }, (_, n) => store.set(randomUUID(), data({ n }))))
    expect(await store.length()).toBe(1100)
    expect(new Set((await store.all()).map((session) => session['n'])).size).toBe(1100)
    await store.clear()
    expect(await store.all()).toEqual([])
  })

  it('says so when it is given no sessions, or a promise of them', () => {
    expect(() => new SojournStore({ sessions: Promise.resolve(sessions) as never })).toThrow(/"sessions"/)
  })
})
