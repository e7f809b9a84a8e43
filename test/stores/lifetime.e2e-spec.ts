import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { Browser } from '../support/browser.js'
import { eventually } from '../support/processes.js'
import { expressApp, fastifyApp } from '../support/store-apps.js'
import { FRAMEWORKS, useRig } from './rig.js'

const DAY_MS = 86_400_000
const rig = useRig()
const leftMs = async (id: string) => Date.parse((await rig.sessions.get(id))!.expiresAt!) - Date.now()

describe.each(FRAMEWORKS)('%s', (_name, startApp) => {
  it('lets a session expire that is only reloaded', async () => {
    const { app, browser, id } = await rig.start(startApp, { user: 'ada' }, { maxAge: 2000 })
    let visit
    await app.run(browser, (each) => void (visit = each))
    await eventually(async () => {
      await visit.reload().catch(() => {})
      return (await rig.sessions.get(id)) === null
    })
  })

  it('keeps the session of a running request alive, and its write', async () => {
    const { app, browser } = await rig.start(startApp, { user: 'ada' }, { maxAge: 2000, rolling: true })
    const response = await browser.open(
      app.route(({ session }) => sleep(3000).then(() => (session.done = 1))),
    )
    const expires = /Expires=([^;]+)/.exec(response.headers.getSetCookie()[0]!)![1]!
    expect(Date.parse(expires)).toBeGreaterThan(Date.parse(response.headers.get('date')!))
    expect(await app.read(browser)).toEqual({ user: 'ada', done: 1 })
  })

  it('does not keep it alive on a route that does not extend', async () => {
    const { app, browser, id } = await rig.start(startApp, { user: 'ada' }, { maxAge: 2000, rolling: true })
    await app.run(browser, () => eventually(async () => !(await rig.sessions.get(id))), 'poll')
    expect(await app.read(browser)).toEqual({})
  })

  it('stores a new session whose first request outlasts its maxAge', async () => {
    const { app } = await rig.app(startApp, { maxAge: 2000 })
    const browser = new Browser()
    await app.run(browser, ({ session }) => sleep(2200).then(() => (session.done = 1)))
    expect(await app.read(browser)).toEqual({ done: 1 })
  })

  it.each([
    ['longer', 60_000, 14 * DAY_MS],
    ['shorter', 14 * DAY_MS, 60_000],
  ])('holds a %s lifetime that is stated by expires alone', async (_, maxAge, lifetimeMs) => {
    for (const rolling of [true, false]) {
      const { app, browser, id } = await rig.start(startApp, { user: 'ada' }, { maxAge, rolling })
      await app.run(browser, ({ session }) => (session.cookie.expires = new Date(Date.now() + lifetimeMs)))
      expect((await leftMs(id)) / lifetimeMs).toBeCloseTo(1, 0)
    }
  })

  it.each([
    ["the application's timeout", {}, 900],
    ["the store's timeout", { maxInactiveSeconds: 600 }, 600],
  ])('gives %s to a cookie that loses its maxAge', async (_, store, maxInactiveSeconds) => {
    const { app, browser, id } = await rig.start(startApp, { user: 'ada' }, { maxAge: DAY_MS, store })
    await app.run(browser, ({ session }) => {
      session.cookie.expires = null
      session.cookie.originalMaxAge = null
    })
    expect(await rig.sessions.get(id)).toMatchObject({ maxInactiveSeconds })
  })

  it('leaves a timeout alone that was set from outside', async () => {
    const { app, browser, id } = await rig.start(startApp, { a: 1 }, { maxAge: 60_000 })
    await rig.sessions.update(id, { maxInactiveSeconds: 600 })
    await app.run(browser, ({ session }) => session.a++)
    expect(await rig.sessions.get(id)).toMatchObject({ maxInactiveSeconds: 600 })
  })

  it('warns once that a cookie without maxAge gets a shorter life than in Redis, unless that was chosen', async () => {
    await rig.start(startApp, { a: 1 }, { store: { maxInactiveSeconds: 600 } })
    expect(rig.warnings).toEqual([])
    const { app } = await rig.start(startApp, { a: 1 })
    await app.run(new Browser(), ({ session }) => (session.a = 1))
    expect(rig.warnings).toEqual(['SOJOURN_IDLE_TIMEOUT'])
  })
})

it('ends a Fastify session that is not rolling, however often its cookie is sent', async () => {
  const { app, browser, names } = await rig.start(
    fastifyApp,
    { user: 'ada' },
    { maxAge: 2000, rolling: false },
  )
  await eventually(async () => !(await app.read(browser)).user)
  expect(new Set(names())).toEqual(new Set(['get']))
})

it("counts an Express cookie down as the browser's, while get shows the latest touch", async () => {
  const { app, browser, id } = await rig.start(expressApp, { user: 'ada' }, { maxAge: 4000 })
  const savedUntil = Date.parse((await app.store.get(id))!.cookie.expires as never)
  const cookieUntil = () => app.run(browser, ({ session }) => session.cookie.expires.getTime())
  await eventually(() =>
    app.run(browser, ({ session: { cookie } }) => cookie.maxAge < cookie.originalMaxAge / 2),
  )
  expect(await cookieUntil()).toBe(savedUntil)
  expect(Date.parse((await app.store.get(id))!.cookie.expires as never)).toBeGreaterThan(savedUntil + 1500)

  await app.run(browser, ({ session }) => (session.renewed = true))
  expect(await cookieUntil()).toBeGreaterThan(savedUntil + 1500)
})

it.each(['touch', 'set'])('extends a session at a direct %s, and not at a get', async (method) => {
  const { app, id } = await rig.start(expressApp, { user: 'ada' }, { maxAge: 10_000 })
  const { expiresAt } = (await rig.sessions.get(id))!
  const data = await app.store.get(id)
  await sleep(1200)
  await app.store.get(id)
  expect(await rig.sessions.get(id)).toMatchObject({ expiresAt })
  await promisify(app.store[method]).call(app.store, id, data)
  expect(Date.parse((await rig.sessions.get(id))!.expiresAt!)).toBeGreaterThan(Date.parse(expiresAt!) + 1000)
})

it('sends one cookie when a Fastify login changes both the data and the lifetime, without rolling', async () => {
  const { app, browser } = await rig.start(fastifyApp, { a: 1 }, { maxAge: 60_000, rolling: false })
  const login = app.route(async (visit) => {
    await visit.regenerate()
    visit.session.user = 'ada'
    visit.session.cookie.maxAge = DAY_MS
  })
  expect((await browser.open(login)).headers.getSetCookie()).toHaveLength(1)
})
