import { setTimeout as sleep } from 'node:timers/promises'
import { ForbiddenException } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { ClientProxyFactory, Transport } from '@nestjs/microservices'
import { ExpressAdapter } from '@nestjs/platform-express'
import { FastifyAdapter } from '@nestjs/platform-fastify'
import { firstValueFrom } from 'rxjs'
import { SojournError, type Sessions } from '#client'
import { openNode } from '#in-process'
import { SojournModule, type SojournModuleOptions } from '../../libs/integrations/src/nest/index.js'
import { Browser, meeting } from '../support/browser.js'
import { silent } from '../support/kafka.js'
import { handlers, Routes, type Handler, type Shop } from '../support/nest-routes.js'
import { eventually, stopAll, tempFolder } from '../support/processes.js'
import { watched } from '../support/store-apps.js'

const down = () => Promise.reject(new SojournError('UNAVAILABLE', 'down'))

let sessions: Sessions
const toClose: { close(): unknown }[] = []

beforeAll(async () => void (sessions = await openNode({ dataDir: tempFolder(), logger: silent })))
afterEach(() => Promise.all(toClose.splice(0).map((each) => each.close())))
afterAll(() => sessions.close().then(stopAll))

describe.each([
  ['Express', () => new ExpressAdapter()],
  ['Fastify', () => new FastifyAdapter({ trustProxy: true })],
])('SojournModule on %s', (name, adapter) => {
  async function start(options: Partial<SojournModuleOptions> = {}) {
    const watch = watched(sessions)
    const useFactory = async () => ({ ...options, sessions: watch.sessions })
    const root = {
      module: class Root {},
      imports: [SojournModule.forRootAsync({ useFactory })],
      controllers: [Routes],
    }
    const app = await NestFactory.create(root, adapter(), { logger: false, forceCloseConnections: true })
    if (name === 'Express') app.getHttpAdapter().getInstance().set('trust proxy', true)
    toClose.push(app)
    await app.listen(0, '127.0.0.1')
    const url = await app.getUrl()
    const browser = new Browser()
    const visit = (path: string, who = browser, init?: RequestInit) => who.visit(`${url}/${path}`, init)
    const run = (handler: Handler, who = browser, path = 'run') =>
      visit(`${path}/${handlers.push(handler) - 1}`, who)
    const stored = (who = browser) => sessions.get(who.cookie!.slice('sid='.length))
    const writes = () => watch.names().filter((name) => name !== 'access' && name !== 'get')
    return { ...watch, app, browser, visit, run, stored, writes }
  }

  it('creates a session at its first write, with a safe cookie', async () => {
    const { run, visit, stored, names } = await start()
    expect((await run((session) => session.isNew)).headers.get('set-cookie')).toBeNull()
    const { headers } = await run(({ attributes }, response) => {
      attributes.a = 1
      response.header('set-cookie', 'theme=dark')
    })
    expect(headers.getSetCookie()).toEqual([
      'theme=dark',
      expect.stringMatching(/^sid=[\w-]{32}; Path=\/; HttpOnly; SameSite=Lax$/),
    ])
    expect(await stored()).toMatchObject({ attributes: { a: 1 } })
    expect(names().filter((name) => name !== 'access')).toEqual(['create'])

    const secure = await visit(`run/${handlers.length - 1}`, new Browser(), {
      headers: { 'x-forwarded-proto': 'https' },
    })
    expect(secure.headers.getSetCookie()[1]).toContain('; Secure')
  })

  it('sets the cookie as it is told to', async () => {
    const { run } = await start({
      cookie: { name: 'shop', secure: true, sameSite: 'strict', maxAgeSeconds: 60 },
    })
    const { headers } = await run((session) => session.login('ada'))
    expect(headers.get('set-cookie')).toMatch(
      /^shop=[\w-]+; Max-Age=60; Path=\/; HttpOnly; Secure; SameSite=Strict$/,
    )
  })

  it('asks nothing for a route that has no use for the session', async () => {
    const { visit, browser, calls } = await start()
    browser.cookie = 'sid=anything'
    expect([(await visit('plain')).status, (await visit('open')).status, calls]).toEqual([200, 200, []])
  })

  it('never adopts an id that the browser made up, however malformed', async () => {
    const { run, stored, browser } = await start()
    for (const id of ['planted-by-an-attacker', '', 'x'.repeat(300), '%ZZ', 'sj.nonsense']) {
      browser.cookie = `sid=${id}`
      expect((await run(({ attributes }) => (attributes.a = 1))).status).toBe(200)
      expect(browser.cookie).not.toBe(`sid=${id}`)
      expect(await stored()).not.toBeNull()
    }
  })

  it('logs nothing of a session that ends in its first request, and with saveOnCreate stores an empty one', async () => {
    const { run, visit, stored, writes } = await start({ saveOnCreate: true })
    await run((session) => [session.login('ada'), session.logout()])
    await visit('private')
    expect(writes()).toEqual([])
    await run(() => {})
    expect(await stored()).toMatchObject({ attributes: {} })
  })

  it('sends one commit a request, and overlapping requests keep their changes and counts', async () => {
    const { run, stored, writes } = await start()
    await run((session) => session.increment('views'))
    const loaded = meeting(2)
    const change = (name: 'a' | 'b') => async (session: Shop) => {
      await loaded()
      session.attributes[name] = 1
      session.increment('views')
    }
    await Promise.all([run(change('a')), run(change('b'))])
    expect(writes()).toEqual(['create', 'update', 'update'])
    expect((await stored())!.attributes).toEqual({ a: 1, b: 1, views: 3 })
    const { body } = await run(async (session) => [
      session.increment('views'),
      await session.save(),
      session.attributes.views,
    ])
    expect([body.result[2], writes()]).toEqual([4, ['update']])
  })

  it('renews the id at login, and guards by it', async () => {
    const { run, visit, stored, browser } = await start()
    const statuses = async (who?: Browser) => [
      (await visit('known', who)).status,
      (await visit('private', who)).status,
    ]
    expect(await statuses()).toEqual([401, 401])
    await run(({ attributes }) => (attributes.a = 1))
    expect(await statuses()).toEqual([200, 401])

    const planted = browser.copy()
    await run((session) => session.login('ada', { authType: 'password' }))
    expect(await stored()).toMatchObject({ principal: 'ada', authType: 'password', attributes: { a: 1 } })
    expect([await statuses(), await statuses(planted)]).toEqual([
      [200, 200],
      [401, 401],
    ])
  })

  it("does not hand one user's attributes to the next, and logs out for good", async () => {
    const { run, stored, browser } = await start()
    await run((session) => [session.login('ada'), (session.attributes.a = 1)])
    const ada = browser.copy()
    await run((session) => session.login('bob'))
    expect([await stored(ada), (await stored())!.attributes]).toEqual([null, {}])

    const slow = browser.copy()
    const late = await run(
      async ({ attributes }) => [await run((session) => session.logout()), (attributes.a = 1)],
      slow,
    )
    expect([late.status, browser.cookie, await stored(slow)]).toEqual([401, undefined, null])
  })

  it('lets both of two parallel logins succeed', async () => {
    const { run, stored, browser } = await start()
    await run(({ attributes }) => (attributes.a = 1))
    const loaded = meeting(2)
    const tabs = [browser.copy(), browser.copy()]
    await Promise.all(tabs.map((tab) => run((session) => loaded().then(() => session.login('ada')), tab)))
    for (const tab of tabs)
      expect(await stored(tab)).toMatchObject({ principal: 'ada', attributes: { a: 1 } })
  })

  it('ends what a save stored if a logout overtook it', async () => {
    const { run, browser } = await start()
    await run((session) => [session.login('overtaken'), void session.save(), session.logout()])
    expect([browser.cookie, await sessions.count({ principal: 'overtaken' })]).toEqual([undefined, 0])
  })

  it('commits for a handler that throws, streams or writes its own response', async () => {
    const { run, visit, stored, faults } = await start()
    faults.create = () => sleep(100)
    const [thrower, streamer, owner] = [new Browser(), new Browser(), new Browser()]
    const refuse = ({ attributes }: Shop) => Promise.reject(new ForbiddenException((attributes.a = 1)))
    expect((await run(refuse, thrower)).status).toBe(403)
    expect((await visit('stream', streamer)).text).toMatch(/first[^]*second/)
    expect(
      (await run(({ attributes }, response) => response.send(`${(attributes.a = 1)}`), owner, 'own')).text,
    ).toBe('1')
    for (const who of [thrower, streamer, owner]) expect((await stored(who))!.attributes).toEqual({ a: 1 })
  })

  it('keeps a change that is made after the headers have left', async () => {
    const { run, stored } = await start()
    await run((session) => session.login('ada'))
    const late = (session: Shop, reply) => {
      const response = reply.raw ?? reply
      response.write('bye')
      session.logout()
      response.end()
    }
    expect((await run(late, undefined, 'own')).text).toBe('bye')
    await eventually(async () => (await stored()) === null)
  })

  it('fails the response when the commit fails, and tries it only once', async () => {
    const { run, stored, faults, writes } = await start()
    await run(({ attributes }) => (attributes.a = 1))
    faults.update = down
    const failure = { status: 503, body: { code: 'UNAVAILABLE' } }
    expect(await run(({ attributes }) => (attributes.a = 2))).toMatchObject(failure)
    expect(
      await run(({ attributes }, response) => response.send(`${(attributes.a = 2)}`), undefined, 'own'),
    ).toMatchObject(failure)
    expect(writes()).toEqual(['create', 'update', 'update'])

    // The id has been renewed by then, and the browser must not be left with the dead one.
    expect(await run((session) => session.login('ada'))).toMatchObject(failure)
    expect(await stored()).toMatchObject({ principal: null, attributes: { a: 1 } })
    faults.access = faults.get = down
    expect(await run(() => {})).toMatchObject(failure)
  })

  it('refuses a value that JSON cannot carry, by name', async () => {
    const { run } = await start()
    expect((await run(({ attributes }) => void (attributes.bad = () => {}))).status).toBe(500)
    const { body } = await run((session) => ((session.attributes.bad = 1n), session.save().catch(String)))
    expect(body.result).toContain('"bad"')
  })

  it('keeps a session alive through a long request, whose end is an access, but not through polls', async () => {
    const { run, visit, stored } = await start({ maxInactiveSeconds: 2 })
    await run(({ attributes }) => (attributes.a = 1))
    const { body } = await run(() => sleep(3500).then(Date.now))
    await eventually(async () => Date.parse((await stored())!.expiresAt!) >= body.result + 1900, 2000)
    await eventually(async () => (await visit('poll')).body.a === undefined)
  })

  it('guards and commits for a microservice handler', async () => {
    const { app } = await start()
    const service = app.connectMicroservice({
      transport: Transport.TCP,
      options: { host: '127.0.0.1', port: 0 },
    })
    await app.startAllMicroservices()
    const { port } = service.unwrap<import('node:net').Server>().address() as { port: number }
    const proxy = ClientProxyFactory.create({
      transport: Transport.TCP,
      options: { host: '127.0.0.1', port },
    })
    toClose.push(proxy)

    const { id } = await sessions.create({ principal: 'ada' })
    expect(await firstValueFrom(proxy.send('add', { sessionId: id, a: 5 }))).toBe('ada')
    expect((await sessions.get(id))!.attributes).toEqual({ a: 5 })
    for (const payload of [{ sessionId: 'unknown' }, { sessionId: { id } }, 'text']) {
      await expect(firstValueFrom(proxy.send('add', payload))).rejects.toMatchObject({ statusCode: 401 })
    }
  })
})
