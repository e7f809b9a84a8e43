import { openTestNode } from '#testing'
import { loginAs, SESSIONS, type SojournTestingOptions } from '../../libs/integrations/src/nest/index.js'
import { Browser } from '../support/browser.js'
import { type Handler, handlers, Routes } from '../support/nest-routes.js'
import { adapters, closing, idIn, start } from './support.js'

const write: Handler = ({ attributes }) => (attributes.a = 1)
const who: Handler = ({ principal }) => principal
const login: Handler = (session) => session.login('ada')

describe.each(adapters)('cookies on %s', (_name, adapter) => {
  async function shop(options?: SojournTestingOptions) {
    const started = await start({ adapter, options, controllers: [Routes] })
    const run = async (browser: Browser, handler: Handler) => {
      const { status, body, headers } = await browser.visit(
        `${started.url}/run/${handlers.push(handler) - 1}`,
      )
      return { status, result: body.result, sent: headers.get('set-cookie') }
    }
    return { ...started, run }
  }
  const having = (cookie: string) => Object.assign(new Browser(), { cookie })

  it('uses the live one of several, and a login before an anonymous one', async () => {
    const { app, run, node } = await shop()
    const { cookie } = await loginAs(app, 'ada')
    const anonymous = `sid=${(await node.create()).id}`
    for (const header of [
      `sid=dead; ${cookie}`,
      `${cookie}; sid=dead`,
      `sid=; xsid=1; sid=%ZZ; ${anonymous}; ${cookie}`,
    ])
      expect((await run(having(header), who)).result).toBe('ada')
  })

  describe('that are logins of different users', () => {
    async function planted(options?: SojournTestingOptions) {
      const started = await shop(options)
      const [eve, ada] = [await loginAs(started.app, 'eve'), await loginAs(started.app, 'ada')]
      return { ...started, eve: eve.cookie, ada: ada.cookie, both: `${eve.cookie}; ${ada.cookie}` }
    }

    it('count as no login, in any order and however many others come between', async () => {
      const { run, url, eve, ada, both } = await planted()
      const junk = Array.from({ length: 16 }, (_, index) => `sid=${index}`).join('; ')
      for (const header of [both, `${ada}; ${eve}`, `${eve}; ${junk}; ${ada}`]) {
        expect((await run(having(header), who)).result).toBeNull()
        expect((await having(header).visit(`${url}/private`)).status).toBe(401)
      }
    })

    it.each<[string, Handler, string | null]>([
      ['a login', login, 'ada'],
      ['a login that is saved early', (session) => (session.login('ada'), session.save()), 'ada'],
      ['a first write', write, null],
      ['a logout', (session) => session.logout(), null],
    ])('do not leave the planted one in charge after %s', async (_what, handler, principal) => {
      const node = { sessionsPerPrincipal: { max: 1, whenFull: 'refuse' as const } }
      const { run, eve, both } = await planted({ node })
      const { status, sent } = await run(having(both), handler)
      const after = await run(having(`${eve}; ${sent!.split(';')[0]}`), who)
      expect([status, after.result]).toEqual([200, principal])
    })
  })

  it('ends a login and clears its cookie, however many others crowd it', async () => {
    const { app, run, node } = await shop()
    const { id, cookie } = await loginAs(app, 'ada')
    const crowd = Array.from({ length: 1500 }, (_, index) => `sid=${index}`).toSpliced(750, 0, cookie)
    const { status, sent } = await run(having(crowd.join('; ')), (session) => session.logout())
    expect([status, sent, await node.get(id)]).toEqual([200, expect.stringContaining('Max-Age=0'), null])
  })

  it('ends every live one at a logout, so that none takes over', async () => {
    const { app, run } = await shop()
    const both = `${(await loginAs(app, 'ada')).cookie}; ${(await loginAs(app, 'ada')).cookie}`
    await run(having(both), (session) => session.logout())
    expect((await run(having(both), who)).result).toBeNull()
  })

  it('ends the others at a login, so that a late request rolls none of them over it', async () => {
    const { run, node } = await shop({ cookie: { maxAgeSeconds: 60, rolling: true } })
    const both = `sid=${(await node.create()).id}; sid=${(await node.create()).id}`
    await run(having(both), login)
    expect(await run(having(both), who)).toEqual({ status: 200, result: null, sent: null })
    expect(await run(having(both), write)).toMatchObject({ status: 401, sent: null })
  })

  it('lets no late request replace a login, on any instance, nor open it', async () => {
    const sessions = closing(await openTestNode())
    const [one, other] = [await shop({ sessions }), await shop({ sessions, saveOnCreate: true })]
    const browser = new Browser()
    await one.run(browser, write)
    // The first id and a renewed one lead to their session in different ways.
    for (let round = 0; round < 2; round++) {
      const late = browser.copy()
      await one.run(browser, login)
      for (const { run } of [one, other]) {
        expect(await run(late, write)).toMatchObject({ status: 401, sent: null })
        expect(await run(late, who)).toEqual({ status: 200, result: null, sent: null })
      }
    }
    expect(await sessions.count()).toBe(1)
  })

  it.each<[string, (app) => Promise<string>]>([
    ["another user's", async (app) => (await loginAs(app, 'bob')).cookie],
    [
      'an expired one',
      async (app) => {
        const { cookie } = await loginAs(app, 'ada')
        await app.get(SESSIONS).advance(7_200_000)
        return cookie
      },
    ],
  ])('also when the cookie before the login was %s', async (_what, before) => {
    const sessions = closing(await openTestNode())
    const [one, other] = [await shop({ sessions }), await shop({ sessions })]
    const cookie = await before(one.app)
    await one.run(having(cookie), login)
    for (const { run } of [one, other])
      expect(await run(having(cookie), write)).toMatchObject({ status: 401, sent: null })
    expect((await sessions.find()).sessions).toMatchObject([{ principal: 'ada' }])
  })

  it('gives the old cookie a session of its own after a minute, or after a logout', async () => {
    const sessions = closing(await openTestNode())
    const [one, other] = [await shop({ sessions }), await shop({ sessions })]
    const browser = having((await loginAs(one.app, 'ada')).cookie)
    const late = browser.copy()
    await one.run(browser, login)
    await sessions.advance(61_000)
    expect((await other.run(late.copy(), write)).sent).toMatch(/^sid=/)
    await one.run(browser, (session) => session.logout())
    await one.run(late, write)
    expect(await sessions.get(idIn(late.cookie))).toMatchObject({ principal: null })
  })

  it('sends a rolling cookie with each use that extends the session', async () => {
    const { app, url, run } = await shop({ cookie: { maxAgeSeconds: 60, rolling: true } })
    const { cookie, ticket } = await loginAs(app, 'ada')
    expect((await run(having(cookie), who)).sent).toContain(`${cookie}; Max-Age=60;`)
    expect(await run(having(`sid=${ticket()}`), who)).toMatchObject({ result: 'ada', sent: null })
    expect((await run(having('sid=dead'), who)).sent).toBeNull()
    for (const path of ['poll', 'plain'])
      expect((await having(cookie).visit(`${url}/${path}`)).headers.get('set-cookie')).toBeNull()
  })

  it.each<[object, string]>([
    [{ name: '__Host-sid' }, 'Secure; SameSite=Lax'],
    [{ name: '__secure-sid' }, 'Secure; SameSite=Lax'],
    [{ sameSite: 'None' }, 'Secure; SameSite=None'],
    [{ sameSite: 'none', partitioned: 'true' }, 'Secure; Partitioned; SameSite=None'],
    [{ secure: 'false', partitioned: false }, 'SameSite=Lax'],
  ])(
    'sends and clears the cookie %j as browsers need it, though a proxy hides HTTPS',
    async (cookie, ending) => {
      const { run } = await shop({ cookie })
      const sent = (await run(new Browser(), login)).sent!
      const cleared = (await run(having(sent.split(';')[0]!), (session) => session.logout())).sent!
      for (const header of [sent, cleared]) expect(header.split('; Path=/; HttpOnly; ')[1]).toBe(ending)
    },
  )

  it.each([{ 'x-forwarded-proto': 'https' }, { forwarded: 'proto=https' }, { origin: 'https://shop.test' }])(
    'is Secure with %j, though no proxy is trusted',
    async (headers) => {
      const { url } = await shop()
      const response = await fetch(`${url}/run/${handlers.push(login) - 1}`, { headers })
      expect(response.headers.get('set-cookie')).toContain('; Secure')
    },
  )

  describe('and shared caches', () => {
    const cookie = { maxAgeSeconds: 60, rolling: true }
    const visit = (url: string, browser: Browser, handler: Handler, path = 'run') =>
      browser.visit(`${url}/${path}/${handlers.push(handler) - 1}`).then(({ headers }) => headers)

    it.each([
      ['public, max-age=600', 'private, max-age=600'],
      ['S-MaxAge=600,Public, immutable', 'private, immutable'],
      ['private="X-A, X-B", no-cache="X-C, public"', 'private, no-cache="X-C, public"'],
      ['no-store', 'private, no-store'],
      [undefined, 'private'],
    ])('turns %j into %j where the cookie is sent, and nowhere else', async (stated, sent) => {
      const { app, url } = await shop({ cookie })
      const cached: Handler = (_session, response) => {
        if (stated) response.header('Cache-Control', stated)
        for (const name of ['CDN-Cache-Control', 'Surrogate-Control']) response.header(name, 'max-age=600')
      }
      const user = async () => having((await loginAs(app, 'ada')).cookie)
      for (const headers of [
        await visit(url, await user(), cached),
        await visit(url, new Browser(), (...args) => void [cached(...args), write(...args)]),
        await visit(url, await user(), (...args) => void [cached(...args), args[0].logout()]),
      ]) {
        expect([headers.has('set-cookie'), headers.get('cache-control')]).toEqual([true, sent])
        expect([headers.get('cdn-cache-control'), headers.get('surrogate-control')]).toEqual([null, null])
      }
      const anonymous = await visit(url, new Browser(), cached)
      expect([anonymous.get('cache-control'), anonymous.has('cdn-cache-control')]).toEqual([
        stated ?? null,
        true,
      ])
    })

    it('also where the headers are given to writeHead, or set by middleware as they leave', async () => {
      const late = (request, response, next) => {
        const { writeHead } = response
        response.writeHead = (...args) => {
          if (request.url.startsWith('/run/')) response.setHeader('Cache-Control', 'public, max-age=2')
          return writeHead.apply(response, args)
        }
        next()
      }
      const prepare = (app) => app.use(late)
      const { app, url } = await start({ adapter, options: { cookie }, controllers: [Routes], prepare })
      const browser = having((await loginAs(app, 'ada')).cookie)
      const own: Handler = (_session, response) =>
        (response.raw ?? response).writeHead(200, { 'cache-control': 'public, max-age=1' }).end()
      expect((await visit(url, browser, own, 'own')).get('cache-control')).toBe('private, max-age=1')
      expect((await visit(url, browser, who)).get('cache-control')).toBe('private, max-age=2')
    })
  })

  it("clears the cookie at a logout that brings the id from before a login, but not at a stranger's", async () => {
    const { app, run } = await shop()
    const { cookie } = await loginAs(app, 'ada')
    const logout: Handler = (session) => session.logout()
    await run(having(cookie), login)
    expect((await run(having(cookie), logout)).sent).toMatch(/^sid=; Max-Age=0/)
    expect((await run(having(cookie), who)).sent).toBeNull()
    expect((await run(new Browser(), logout)).sent).toBeNull()
  })

  it.each([
    ["ends the session if it was that user's", 'ada', 0],
    ["ends nothing if it was a guest's, and so may be planted", null, 1],
  ])('a logout that brings an id which a login has renewed %s', async (_what, principal, left) => {
    const { run, node } = await shop()
    const cookie = `sid=${(await node.create({ principal })).id}`
    await run(having(cookie), login)
    expect((await run(having(cookie), (session) => session.logout())).status).toBe(200)
    expect(await node.count({ principal: 'ada' })).toBe(left)
  })

  it.each<[string, Handler, RegExp]>([
    ['saves', (session) => session.save(), /^sid=;/],
    ['writes', (session) => void (session.attributes.flash = 'Goodbye'), /^sid=[^;]/],
    ['logs another user in', (session) => session.login('bob'), /^sid=[^;]/],
  ])('such a logout ends the session also if the handler then %s', async (_what, then, sent) => {
    const { app, run, node } = await shop()
    const { cookie } = await loginAs(app, 'ada')
    await run(having(cookie), login)
    const answer = await run(having(cookie), async (session, ...rest) => {
      session.logout()
      await then(session, ...rest)
      await session.save()
      return node.count({ principal: 'ada' })
    })
    expect(answer).toMatchObject({ status: 200, result: 0, sent: expect.stringMatching(sent) })
  })

  it('keeps apart the users to whom two providers gave the same id', async () => {
    const { run } = await shop()
    const by =
      (issuer: string): Handler =>
      (session) => {
        session.login('42', { notes: { 'sojourn.issuer': issuer } })
        session.attributes[issuer] = true
      }
    const [shared, other] = [new Browser(), new Browser()]
    for (const issuer of ['hub', 'lab']) await run(shared, by(issuer))
    expect((await run(shared, ({ attributes }) => attributes)).result).toEqual({ lab: true })
    await run(other, by('hub'))
    expect((await run(having(`${other.cookie}; ${shared.cookie}`), who)).result).toBeNull()
    await run(shared, (session) => session.login('42'))
    expect((await run(shared, ({ attributes }) => attributes)).result).toEqual({})
  })

  it('does not roll an id that a login renewed while the request ran', async () => {
    const options = { sessions: closing(await openTestNode()), cookie: { maxAgeSeconds: 60, rolling: true } }
    const [one, other] = [await shop(options), await shop(options)]
    for (const { run } of [one, other]) {
      const { cookie } = await loginAs(one.app, 'ada')
      const overtaken = () => run(having(cookie), login)
      expect((await one.run(having(cookie), overtaken)).sent).toBeNull()
    }
  })

  it("gives one login's cookie a lifetime, which rolls until the next login", async () => {
    const { run } = await shop({ cookie: { rolling: true } })
    const browser = new Browser()
    const remember: Handler = (session) => session.login('ada', { maxAgeSeconds: 86_400 })
    expect((await run(browser, remember)).sent).toContain('Max-Age=86400;')
    expect((await run(browser, who)).sent).toContain('Max-Age=86400;')
    expect((await run(browser, login)).sent).not.toContain('Max-Age')
    expect((await run(browser, who)).sent).toBeNull()
    for (const maxAgeSeconds of [0, -1, 1.5, NaN])
      expect((await run(browser, (session) => session.login('ada', { maxAgeSeconds }))).status).toBe(500)
  })
})
