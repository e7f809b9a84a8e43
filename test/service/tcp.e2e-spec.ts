import { LIMITS } from '#contract'
import { eventually, http, startNode, stopAll, type ServiceProcess } from '../support/processes.js'
import { frame, keyEntry, nestClient, rawSocket } from './wire.js'

const apiKey = 'the-secret-key'
let node: ServiceProcess
let client: ReturnType<typeof nestClient>
const send = (method: string, request = {}) => client.send(method, { apiKey, ...request })

beforeAll(async () => {
  const applications = { blog: { keys: [keyEntry('blog-web', 'sessions'), keyEntry('blog-ops', 'admin')] } }
  node = await startNode({ apiKey, applications, logLevel: 'debug' })
  client = nestClient(node)
})
afterAll(async () => {
  client.proxy.close()
  await stopAll()
})

describe('a stock ClientProxy', () => {
  it('gets null for what is not found, and a bare count', async () => {
    expect(await send('get', { id: 'unknown' })).toBeNull()
    expect(await send('count', { principal: 'nobody' })).toBe(0)
  })

  it('pings without a key', async () => {
    expect(await client.send('ping', {})).toEqual({ ready: true })
  })

  it.each([
    ['nonsense', { apiKey }, 'INVALID_REQUEST', 'sojourn.nonsense'],
    ['get', 'text', 'INVALID_REQUEST', 'object'],
    ['get', { apiKey, id: 'a', colour: 1 }, 'INVALID_REQUEST', 'colour'],
    ['update', { apiKey, id: 'a', set: { a: 1 } }, 'SESSION_NOT_FOUND', ''],
    ['get', { id: 'a' }, 'UNAUTHENTICATED', ''],
    ['batch', { apiKey: 'wrong', calls: [] }, 'UNAUTHENTICATED', ''],
    ['find', { apiKey: 'blog-web' }, 'FORBIDDEN', 'admin'],
    ['batch', { apiKey }, 'INVALID_REQUEST', 'calls'],
    ['batch', { apiKey, calls: Array(257).fill({ method: 'stats' }) }, 'TOO_LARGE', '256'],
    ['create', { apiKey, attributes: { a: 'x'.repeat(3 * LIMITS.requestBytes) } }, 'TOO_LARGE', '1048576'],
  ])('gets a code and a message for a bad %s (%#)', async (method, payload, code, cause) => {
    await expect(client.send(method, payload)).rejects.toEqual({
      code,
      message: expect.stringContaining(cause),
    })
  })

  it('gets the answers of a batch in order, each with its own outcome', async () => {
    const { id } = await send('create')
    const increment = { method: 'update', id, increment: { n: 1 } }
    const calls = [increment, { method: 'get', id: 'unknown' }, { method: 'batch' }, null, increment]
    expect(await send('batch', { calls })).toMatchObject([
      { result: { attributes: { n: 1 } } },
      { result: null },
      { error: { code: 'INVALID_REQUEST' } },
      { error: { code: 'INVALID_REQUEST' } },
      { result: { attributes: { n: 2 } } },
    ])
  })

  it('gets no answers for an empty batch', async () => {
    expect(await send('batch', { calls: [] })).toEqual([])
  })

  it('can emit a call that it does not wait for', async () => {
    const { id } = await send('create')
    client.proxy.emit('sojourn.invalidate', { apiKey, id })
    await eventually(async () => (await send('get', { id })) === null)
  })

  it('carries large text of every width', async () => {
    const attributes = { text: 'aé中😀'.repeat(20_000), half: '\ud800' }
    expect((await send('create', { attributes })).attributes).toEqual(attributes)
  })
})

describe('a key', () => {
  it('is needed under /v1, and only there', async () => {
    const refused = await http(node, 'POST /v1/sessions', { apiKey: 'wrong', body: '{' })
    expect(refused).toMatchObject({ status: 401, body: { code: 'UNAUTHENTICATED' } })
    expect(refused.headers.get('www-authenticate')).toBe('Bearer')
    expect((await http(node, 'GET /v1/events')).status).toBe(401)
    for (const path of ['/health/ready', '/metrics', '/openapi.json']) {
      expect((await http(node, `GET ${path}`)).status).toBe(200)
    }
  })

  it('reaches only its scopes and its application', async () => {
    const { id, handle } = await send('create', { principal: 'ada' })
    expect((await http(node, 'GET /v1/sessions', { apiKey: 'blog-web' })).status).toBe(403)
    expect((await http(node, 'GET /v1/session', { apiKey: 'blog-web', id })).status).toBe(404)
    expect((await http(node, `GET /v1/sessions/${handle}`, { apiKey: 'blog-ops' })).status).toBe(404)
    expect(await send('revoke', { apiKey: 'blog-ops', all: true })).toEqual({ ended: 0 })
    expect(await send('stats', { apiKey: 'blog-ops' })).toMatchObject({ application: 'blog', current: 0 })
    expect(await send('get', { id })).toMatchObject({ handle })
  })
})

describe('the TCP port', () => {
  const create = (id: string) => frame({ pattern: 'sojourn.create', data: { apiKey, id }, id: 1 })

  it.each([
    ["a browser's request", `POST /${create('smuggled')} HTTP/1.1\r\n\r\n${create('smuggled')}`],
    ['a length far over the limit', '900000000#'],
    ['a frame that is not JSON', frame(`{"apiKey":"${apiKey}",`) + create('smuggled')],
    ['an id that is an object', frame({ pattern: 'sojourn.ping', id: {} })],
  ])('closes on %s, and logs none of it', async (_, text) => {
    const raw = await rawSocket(node.tcp)
    await raw.write(text)
    expect(await raw.closed).toBe('')
    expect(await send('get', { id: 'smuggled' })).toBeNull()
    expect(node.output()).not.toContain(apiKey)
  })

  it('answers a peer that has closed its own side', async () => {
    const raw = await rawSocket(node.tcp)
    raw.socket.end(create('half-closed'))
    await raw.closed
    expect(raw.frames()).toMatchObject([{ id: 1, response: { id: 'half-closed' }, isDisposed: true }])
  })

  it('stops reading from a peer that leaves its answers unread, and goes on when it reads', async () => {
    const { id } = await send('create', { attributes: { big: 'x'.repeat(200_000) } })
    const raw = await rawSocket(node.tcp)
    raw.socket.pause()
    await raw.write(
      frame({
        pattern: 'sojourn.batch',
        data: { apiKey, calls: Array(100).fill({ method: 'get', id }) },
        id: 0,
      }),
    )
    await eventually(() => raw.socket.readableLength > 0)

    await raw.write(create('waiting'))
    await send('create')
    expect(await send('get', { id: 'waiting', consistency: 'strict' })).toBeNull()
    raw.socket.resume()
    expect((await raw.answers(2))[1].response.id).toBe('waiting')
    raw.socket.destroy()
  })
})
