import { Test } from '@nestjs/testing'
import session from 'express-session'
import Fastify from 'fastify'
import { SessionClient } from '#client'
import { openTestNode, type TestNode } from '#testing'
import { SojournStore } from '../../libs/integrations/src/express/index.js'
import { sojourn } from '../../libs/integrations/src/fastify/index.js'
import { loginAs, SESSIONS, SojournModule } from '../../libs/integrations/src/nest/index.js'
import { parseOptions } from '../../libs/client/src/tcp/options.js'
import { Browser } from '../support/browser.js'

const nodes = ['127.0.0.1:7401']
let sessions: TestNode
beforeAll(async () => void (sessions = await openTestNode()))
afterAll(() => sessions.close())

const BAD_TIMEOUTS: [object, string][] = [
  [{ maxInactiveSeconds: '1h' }, '"maxInactiveSeconds" must be a number'],
  [{ maxInactiveSeconds: NaN }, '"maxInactiveSeconds" must be a number'],
  [{ maxInactiveSeconds: null }, '"maxInactiveSeconds" has no value'],
  [{ maxInactiveSeconds: 1e12 }, '"maxInactiveSeconds" must be at most'],
  [{ maxLifetimeSeconds: '0' }, '"maxLifetimeSeconds" must be more than 0'],
  [{ maxInactive: 60 }, '"maxInactive" is unknown; did you mean maxInactiveSeconds?'],
  [{ sessions: Promise.resolve() }, '"sessions" must be a SessionClient'],
]

describe('SessionClient', () => {
  it('reads the text of variables as a node does', () => {
    const texts = {
      ...{ nodes: 'a:1, b:2', apiKey: 'key\n', timeoutMs: ' 250 ', consistency: 'LOCAL' },
      ...{ tls: 'off', silenceMs: '', cacheMegabytes: '0.5' },
    }
    expect(parseOptions(texts as never)).toMatchObject({
      nodes: [
        { host: 'a', port: 1 },
        { host: 'b', port: 2 },
      ],
      ...{ apiKey: 'key', timeoutMs: 250, consistency: 'local' },
      ...{ tls: false, silenceMs: 1500, cacheMegabytes: 0.5 },
    })
  })

  it.each<[unknown, string]>([
    [undefined, 'SessionClient options object is missing'],
    [{}, '"nodes" is missing'],
    [{ node: nodes }, '"node" is unknown; did you mean nodes?'],
    [{ nodes, tls: 'maybe' }, '"tls" must be true, false or options for tls.connect'],
    [{ nodes, timeoutMs: '1.5' }, '"timeoutMs" must be a whole number'],
    [{ nodes, 'apiKey=hunter2': '' }, '"apiKey…" is unknown'],
  ])('refuses %j', (options, message) => {
    expect(() => new SessionClient(options as never)).toThrow(message)
  })
})

describe('SojournStore', () => {
  const store = new session.MemoryStore()
  const create = (options: object) => new SojournStore({ sessions, ...options })

  it.each<[object, string]>([
    ...BAD_TIMEOUTS,
    [{ ttl: 60 }, '"ttl" is unknown'],
    [{ principal: 'userId' }, '"principal" must be a function'],
    [{ migrateFrom: store }, 'option "migrateFrom.'],
    [{ migrateFrom: { store } }, '"migrateFrom.move" is missing'],
    [{ migrateFrom: { store, moved: true } }, '"migrateFrom.moved" is unknown; did you mean move?'],
    [{ migrateFrom: { store, move: true, client: store } }, '"migrateFrom.client" must be a client'],
    [
      { migrateFrom: { store, move: true, client: { sendCommand() {} } } },
      'only for a store of connect-redis',
    ],
  ])('refuses option %#', (options, message) => {
    expect(() => create(options)).toThrow(message)
  })

  it.each([
    ['0', 0],
    ['-1', 0],
    ['', 1800],
  ])('takes the idle timeout %j as a node does', async (maxInactiveSeconds, seconds) => {
    const id = `a session with the timeout "${maxInactiveSeconds}"`
    await create({ maxInactiveSeconds }).set(id, {} as never)
    expect(Math.max(0, (await sessions.get(id))!.maxInactiveSeconds)).toBe(seconds)
  })

  it('reads move as the text of a variable, and checks the options of migrateAll', async () => {
    const moving = (move: string) => create({ migrateFrom: { store, move } })
    await expect(moving('false').migrateAll()).rejects.toThrow('move: true')
    expect(await moving('true').migrateAll()).toMatchObject({ failed: 0 })
    await expect(moving('1').migrateAll({ progress() {} } as never)).rejects.toThrow(
      'did you mean onProgress?',
    )
  })
})

describe('the Fastify plugin', () => {
  const secret = 'a secret that is long enough for Fastify'
  async function start(options: object) {
    const app = Fastify({ forceCloseConnections: true })
    await app.register(sojourn, { sessions, secret, ...options })
    app.get('/read', async () => 'read')
    app.get('/write', async ({ session }) => Object.assign(session, { a: 1 }).sessionId)
    return app
  }

  it('reads the text of variables, also in the options of @fastify/session', async () => {
    const cookie = { secure: 'false', maxAge: '60000', sameSite: 'Strict' }
    const app = await start({ cookieName: 'shop', saveUninitialized: 'false', cookie, logLevel: 'warn' })
    const url = await app.listen({ host: '127.0.0.1', port: 0 })
    const visit = (path: string) => new Browser().visit(url + path)
    const [read, write] = await Promise.all([visit('/read'), visit('/write')]).finally(() => app.close())
    expect(read.headers.get('set-cookie')).toBeNull()
    expect(write.headers.get('set-cookie')).toMatch(/^shop=.*; HttpOnly; SameSite=Strict$/)
    expect((await sessions.get(write.text))!.maxInactiveSeconds).toBeCloseTo(60, 0)
  })

  it.each<[object, string]>([
    ...BAD_TIMEOUTS,
    [{ resave: false }, '"resave" is unknown'],
    [{ name: 'sid' }, '"name" is unknown; did you mean cookieName?'],
    [{ rolling: 'sometimes' }, '"rolling" must be true, false or { excluded }'],
    [{ cookie: { maxage: 1 } }, '"cookie.maxage" is unknown; did you mean maxAge?'],
    [{ cookie: { expires: 'soon' } }, '"cookie.expires" must be a date'],
    [{ migrateFrom: { store: {}, move: true } }, '"migrateFrom.store" must be a session store'],
    [{ secret: undefined }, 'secret'],
  ])('refuses %j', async (options, message) => {
    await expect(start(options)).rejects.toThrow(message)
  })
})

describe.each<[string, (options) => unknown]>([
  ['forRoot', (options) => SojournModule.forRoot(options)],
  ['forRootAsync', (options) => SojournModule.forRootAsync({ useFactory: async () => options })],
  ['forTesting', (options) => SojournModule.forTesting(options)],
])('SojournModule.%s', (_name, module) => {
  const compile = (options: object) =>
    Test.createTestingModule({ imports: [module({ sessions, ...options }) as never] }).compile()

  it('reads the text of variables as a node does', async () => {
    const app = await compile({
      maxInactiveSeconds: '3600',
      ticketTtlSeconds: '60',
      cookie: '{"name":"shop"}',
    })
    const { id, cookie } = await loginAs(app, 'ada')
    expect([cookie, (await sessions.get(id))!.maxInactiveSeconds]).toEqual([`shop=${id}`, 3600])
  })

  it.each<[object, string]>([
    ...BAD_TIMEOUTS,
    [{ saveOnCreate: 'sometimes' }, '"saveOnCreate" must be true or false'],
    [{ sessionIdOf: 'sessionId' }, '"sessionIdOf" must be a function'],
    [{ listenTimeoutMs: -1 }, '"listenTimeoutMs" must be at least 0'],
    [{ ticketSecret: '' }, '"ticketSecret"'],
    [{ apiKey: 'key' }, '"apiKey"'],
    [{ cookie: { maxAge: 60 } }, '"cookie.maxAge" is unknown; did you mean maxAgeSeconds?'],
    [{ cookie: { maxAgeSeconds: 0 } }, '"cookie.maxAgeSeconds" must be at least 1'],
    [{ cookie: { sameSite: true } }, '"cookie.sameSite" must be one of lax, strict, none'],
    [{ cookie: { name: 'a b' } }, '"cookie.name" is not a valid name'],
    [{ cookie: { path: 'shop' } }, '"cookie.path" must be a path'],
    [{ cookie: { domain: 'https://example.com' } }, '"cookie.domain" must be a domain'],
    [{ cookie: { sameSite: 'none', secure: false } }, '"cookie.secure" cannot be false'],
    [{ cookie: { partitioned: true, secure: 'false' } }, '"cookie.secure" cannot be false'],
    [{ cookie: { name: '__Secure-sid', secure: false } }, '"cookie.secure" cannot be false'],
    [{ cookie: { name: '__Host-sid', path: '/shop' } }, '"cookie.path" must be /'],
    [{ cookie: { name: '__host-sid', domain: 'example.com' } }, '"cookie.domain" must be left out'],
    [{ cookie: { name: '__Host-Http-sid', httpOnly: false } }, '"cookie.httpOnly" cannot be false'],
  ])('refuses %j', async (options, message) => {
    await expect(compile(options)).rejects.toThrow(message)
  })
})

describe('SojournModule', () => {
  const compile = (module) => Test.createTestingModule({ imports: [module] }).compile()

  it("checks its client's options and its test node's settings", async () => {
    const root = (options) => compile(SojournModule.forRoot(options))
    const app = await root({ nodes: nodes[0], timeoutMs: '250' })
    expect(app.get(SESSIONS)).toBeInstanceOf(SessionClient)
    await app.close()
    await expect(root({ nodes, timeoutMs: 0 })).rejects.toThrow('"timeoutMs" must be at least 1')
    await expect(root({ nodes, apikey: 'key' })).rejects.toThrow('did you mean apiKey?')
    const testing = (options) => compile(SojournModule.forTesting(options))
    await expect(testing({ node: { partition: 1 } })).rejects.toThrow('partition is unknown')
    await expect(testing({ sessions, node: {} })).rejects.toThrow('"node" has no meaning beside "sessions"')
  })

  it('takes options that are getters of a class', async () => {
    class Options {
      sessions = sessions
      get maxInactiveSeconds() {
        return 60
      }
    }
    const { id } = await loginAs(await compile(SojournModule.forRoot(new Options())), 'ada')
    expect(await sessions.get(id)).toMatchObject({ maxInactiveSeconds: 60 })
  })

  it('refuses what forRootAsync would ignore', () => {
    const useFactory = () => ({ sessions })
    expect(() => SojournModule.forRootAsync({ useFactory, cookie: {} } as never)).toThrow(
      '"cookie" is unknown',
    )
    expect(() => SojournModule.forRootAsync({ useFactory, useClass: class {} as never })).toThrow(
      'needs one of',
    )
  })
})
