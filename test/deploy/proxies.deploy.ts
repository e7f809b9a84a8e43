import { once } from 'node:events'
import { createServer, type IncomingHttpHeaders } from 'node:http'
import type { AddressInfo } from 'node:net'
import { text } from 'node:stream/consumers'
import { SessionClient } from '#client'
import { ISSUER_NOTE, LIMITS, renewedId } from '#contract'
import { freePorts } from '../../scripts/ports.js'
import { keyEntry } from '../service/wire.js'
import { brokers, describeKafka, uniquePrefix } from '../support/kafka.js'
import { LOGINS, type LoginApp } from '../support/logins.js'
import { http, startNode, stopAll, type ServiceProcess } from '../support/processes.js'
import { describeWith } from './programs.js'
import { PROXIES, startProxy, type Proxy, type ProxyName, type Setup } from './proxies.js'

const apiKey = 'the-key-of-the-applications'
const key = 'the-key-of-the-proxy'

describeWith(PROXIES, 'the shipped proxies', () => {
  let node: ServiceProcess
  let sessions: SessionClient
  const apps: Record<string, LoginApp> = {}
  const started: Proxy[] = []

  /** What the service behind the proxy has been sent. */
  const received: { method?: string; url?: string; headers: IncomingHttpHeaders; body: string }[] = []
  const service = createServer({ maxHeaderSize: 65_536 }, async (request, response) => {
    const { method, url, headers } = request
    received.push({ method, url, headers, body: await text(request) })
    response.writeHead(Number(/^\/status\/(\d+)/.exec(url!)?.[1] ?? 200)).end('from the service')
  })
  const identity = () =>
    Object.fromEntries(Object.entries(received.at(-1)!.headers).filter(([name]) => name.includes('sojourn')))

  async function start(name: ProxyName, changes?: Partial<Setup>) {
    const { port } = service.address() as AddressInfo
    const setup = { node: new URL(node.url).host, service: `127.0.0.1:${port}`, key, ...changes }
    return started[started.push(await startProxy(name, setup)) - 1]!
  }

  async function loggedIn(principal = 'ada', authType?: string, issuer?: string) {
    const { id, handle } = await sessions.create({ principal, authType, notes: { [ISSUER_NOTE]: issuer } })
    return { id, handle, cookie: `sid=${id}` }
  }

  beforeAll(async () => {
    node = await startNode({ apiKey, applications: { default: { keys: [keyEntry(key, 'verify')] } } })
    sessions = new SessionClient({ nodes: [node.tcp], apiKey })
    for (const [name, startApp] of Object.entries(LOGINS)) apps[name] = await startApp(sessions)
    await once(service.listen(0, '127.0.0.1'), 'listening')
  })
  beforeEach(() => void (received.length = 0))
  afterAll(async () => {
    await Promise.all(started.map((proxy) => proxy.stop()))
    await Promise.all(Object.values(apps).map((app) => app.close()))
    await sessions.close()
    service.close().closeAllConnections()
    await stopAll()
  })

  describe.each(PROXIES)('%s', (name) => {
    let proxy: Proxy
    beforeAll(async () => void (proxy = await start(name)))

    it.each(Object.keys(LOGINS))('admits a visitor from login to logout in %s', async (library) => {
      const app = apps[library]!
      const refusal = {
        status: 401,
        headers: { 'sojourn-error': 'LOGIN_REQUIRED', 'cache-control': 'no-store' },
      }
      const anonymous = await app.visit()
      expect(await proxy.visit()).toMatchObject(refusal)
      expect(await proxy.visit({ cookie: anonymous })).toMatchObject(refusal)

      const cookie = await app.login(`${name} ${library}`, anonymous)
      expect(await proxy.visit({ cookie })).toMatchObject({ status: 200, text: 'from the service' })
      const [session] = (await sessions.find({ principal: `${name} ${library}` })).sessions
      expect(identity()).toEqual({
        'sojourn-principal': encodeURIComponent(`${name} ${library}`),
        'sojourn-handle': session!.handle,
      })
      expect(await proxy.visit({ cookie: anonymous })).toMatchObject(refusal)

      await app.logout(cookie)
      expect(await proxy.visit({ cookie })).toMatchObject(refusal)
      expect(received).toHaveLength(1)
    })

    it("drops a visitor's own Sojourn headers, in any spelling", async () => {
      const { cookie, handle } = await loggedIn()
      const names = ['Sojourn-Principal', 'sojourn-handle', 'SOJOURN-AUTH-TYPE', 'Sojourn_Principal']
      names.push('sojourn_handle', 'Sojourn-Auth_Type', 'Sojourn_Auth-Type', 'Sojourn.Principal')
      const forged = Object.fromEntries(names.map((header) => [header, ['root', 'admin']]))

      expect((await proxy.visit(forged)).status).toBe(401)
      await proxy.visit({ ...forged, cookie })
      expect(identity()).toEqual({ 'sojourn-principal': 'ada', 'sojourn-handle': handle })
      await proxy.visit({ cookie, connection: 'close, Sojourn-Principal, sojourn-handle' })
      expect(identity()).toEqual({ 'sojourn-principal': 'ada', 'sojourn-handle': handle })
      expect(received).toHaveLength(2)
    })

    it("passes on the login's issuer if it has one, and never the visitor's", async () => {
      const names = ['Sojourn-Issuer', 'Sojourn_Issuer', 'Sojourn.Issuer']
      const forged = Object.fromEntries(names.map((header) => [header, ['lab.example', 'other.example']]))
      const [federated, local] = [await loggedIn('ada', undefined, 'https://hub.example/a'), await loggedIn()]
      for (const headers of [{}, forged, { connection: 'close, Sojourn-Issuer' }]) {
        await proxy.visit({ ...headers, cookie: federated.cookie })
        expect(identity()).toEqual({
          'sojourn-principal': 'ada',
          'sojourn-issuer': 'hub.example%2Fa',
          'sojourn-handle': federated.handle,
        })
        await proxy.visit({ ...headers, cookie: local.cookie })
        expect(identity()).toEqual({ 'sojourn-principal': 'ada', 'sojourn-handle': local.handle })
      }
    })

    it('passes on the longest names as text', async () => {
      const [principal, authType, issuer] = ['名', '鍵', '元'].map((letter) =>
        letter.repeat(LIMITS.nameLength),
      )
      await proxy.visit({ cookie: (await loggedIn(principal, authType, issuer)).cookie })
      expect(decodeURIComponent(identity()['sojourn-issuer'] as string)).toBe(issuer)
      expect(decodeURIComponent(identity()['sojourn-principal'] as string)).toBe(principal)
      expect(decodeURIComponent(identity()['sojourn-auth-type'] as string)).toBe(authType)
    })

    it("gives the service the visitor's request as it came, and never the key", async () => {
      const { cookie } = await loggedIn()
      const path = '/orders?extend=maybe&page=2'
      const headers = { cookie, authorization: 'Bearer of-the-visitor' }
      await proxy.visit(headers, { method: 'POST', path, body: 'an order' })
      await proxy.visit({ cookie }, { method: 'DELETE' })
      expect(received).toMatchObject([
        { method: 'POST', url: path, headers, body: 'an order' },
        { method: 'DELETE' },
      ])
      expect(received[1]!.headers).not.toHaveProperty('authorization')
      expect(JSON.stringify(received)).not.toContain(key)
    })

    it('takes large headers', async () => {
      const cookie = `theme=${'x'.repeat(7000)}; ${(await loggedIn()).cookie}`
      const headers = { cookie, a: 'x'.repeat(7000), b: 'x'.repeat(7000) }
      expect((await proxy.visit(headers, { path: `/${'x'.repeat(7000)}` })).status).toBe(200)
    })

    it.each([401, 500, 502])("leaves the service's own %i alone", async (status) => {
      const answer = await proxy.visit({ cookie: (await loggedIn()).cookie }, { path: `/status/${status}` })
      expect(answer).toMatchObject({ status, text: 'from the service' })
    })

    it("uses the operator's parameters, and none of the visitor's", async () => {
      const strict = await start(name, { parameters: 'authType=passkey&authenticatedWithinSeconds=3600' })
      const [weak, strong] = [await loggedIn('ada', 'password'), await loggedIn('ada', 'passkey')]
      expect((await strict.visit({ cookie: strong.cookie })).status).toBe(200)
      for (const path of ['/', '/?authType=password', '/%3FauthType=password'])
        expect(await strict.visit({ cookie: weak.cookie }, { path })).toMatchObject({
          status: 401,
          headers: { 'sojourn-error': 'STEP_UP_REQUIRED' },
        })
      expect((await proxy.visit({ cookie: `other=${weak.id}` }, { path: '/?cookie=other' })).status).toBe(401)
      expect(received).toHaveLength(1)
    })

    it("tells a wrong key from a logged-out visitor, whatever the visitor's own key", async () => {
      const wrong = await start(name, { key: 'a-key-that-was-removed' })
      const answer = await wrong.visit({ cookie: (await loggedIn()).cookie, authorization: `Bearer ${key}` })
      expect(answer.status).toBe(500)
      expect(answer.headers['sojourn-error']).toBe('UNAUTHENTICATED')
      expect(received).toEqual([])
    })

    it('admits nobody if a parameter is misspelt, and says so', async () => {
      const wrong = await start(name, { parameters: 'authtype=passkey' })
      expect(await wrong.visit({ cookie: (await loggedIn()).cookie })).toMatchObject({
        status: 500,
        headers: { 'sojourn-error': 'INVALID_REQUEST' },
      })
    })

    it('gives 503 while no node can be reached, and logs no id or key', async () => {
      const lost = await start(name, { node: `127.0.0.1:${(await freePorts(1))[0]}` })
      const { id, cookie } = await loggedIn()
      expect((await lost.visit({ cookie })).status).toBe(503)
      expect(received).toEqual([])
      await lost.stop()
      expect(lost.output() + node.output()).not.toMatch(new RegExp(`${id}|${key}`))
    })
  })

  it('are served by a route that the OpenAPI document describes', async () => {
    const { parameters, responses } = (await http(node, 'GET /openapi.json')).body.paths['/v1/verify'].get
    const names = parameters.map(({ name }) => name)
    expect(names).toEqual(
      expect.arrayContaining(['cookie', 'extend', 'authType', 'authenticatedWithinSeconds']),
    )
    expect(names).not.toContain('Session-Id')
    expect(responses[200].headers).toHaveProperty('Sojourn-Principal')
    expect(responses.default.headers).toHaveProperty('Sojourn-Error')
  })

  describe('before a node with no key', () => {
    let keyless: ServiceProcess
    let cookie: string
    beforeAll(async () => {
      keyless = await startNode()
      cookie = `sid=${(await http(keyless, 'POST /v1/sessions', { body: { principal: 'ada' } })).body.id}`
    })

    it.each(PROXIES)('%s admits a visitor who comes from another site', async (name) => {
      const proxy = await start(name, { node: new URL(keyless.url).host, key: '' })
      const headers = { host: 'shop.example', origin: 'https://news.example', 'sec-fetch-site': 'cross-site' }
      expect((await proxy.visit({ ...headers, cookie })).status).toBe(200)
    })
  })

  describeKafka('before a node whose peer is down', () => {
    let half: ServiceProcess
    beforeAll(async () => {
      const log = {
        brokers,
        topicPrefix: uniquePrefix(),
        partitions: 2,
        clusterKey: ['only-the-nodes-know-this'],
      }
      half = await startNode({ ...log, apiKey: key, share: '1/2' })
    })

    it.each(PROXIES)("%s gives 503 for a session in the peer's share", async (name) => {
      const proxy = await start(name, { node: new URL(half.url).host, parameters: 'timeoutMs=300' })
      expect(
        await proxy.visit({ cookie: `sid=${renewedId('0000001'.padEnd(32, '0'), 'secret')}` }),
      ).toMatchObject({
        status: 503,
        headers: { 'sojourn-error': 'UNAVAILABLE' },
      })
    })
  })
})
