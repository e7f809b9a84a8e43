import { LIMITS } from '#contract'
import { http, startNode, stopAll, type HttpOptions, type ServiceProcess } from '../support/processes.js'
import { rawSocket } from './wire.js'

let node: ServiceProcess
beforeAll(async () => void (node = await startNode()))
afterAll(stopAll)

const create = async (body = {}) => (await http(node, 'POST /v1/sessions', { body })).body

async function raw(request: string) {
  const client = await rawSocket(node.url)
  await client.write(request.replaceAll('\n', '\r\n'))
  const [head, body] = (await client.closed).split('\r\n\r\n')
  return { status: Number(head!.split(' ')[1]), head, body: JSON.parse(body!) }
}

describe('the routes', () => {
  it('carry a session through its life', async () => {
    const created = await http(node, 'POST /v1/sessions')
    const { id, handle } = created.body
    expect(created.status).toBe(201)
    expect(created.headers.get('cache-control')).toBe('no-store')

    const etag = (await http(node, 'GET /v1/session?consistency=strict', { id })).headers.get('etag')!
    expect(etag).toBe(`"${created.body.version}"`)
    const change = { id, body: { set: { a: 1 } }, headers: { 'if-match': etag } }
    expect((await http(node, 'PATCH /v1/session', change)).body.attributes).toEqual({ a: 1 })
    expect(await http(node, 'PATCH /v1/session', change)).toMatchObject({
      status: 412,
      body: { code: 'VERSION_CONFLICT' },
    })

    expect((await http(node, 'POST /v1/session/passivate', { id })).status).toBe(204)
    expect((await http(node, 'POST /v1/session/access', { id, body: '' })).body.handle).toBe(handle)
    const renewed = (await http(node, 'POST /v1/session/renew-id', { id })).body.id
    expect(await http(node, 'GET /v1/session', { id })).toMatchObject({
      status: 404,
      body: { code: 'SESSION_NOT_FOUND' },
    })

    expect((await http(node, 'DELETE /v1/session', { id: renewed })).status).toBe(204)
    expect((await http(node, 'DELETE /v1/session', { id: renewed })).status).toBe(204)
    expect((await http(node, `GET /v1/sessions/${handle}`)).status).toBe(404)
  })

  it('apply a repeated Idempotency-Key once', async () => {
    const { id } = await create()
    const call = { id, body: { increment: { n: 1 } }, headers: { 'idempotency-key': 'once' } }
    await http(node, 'PATCH /v1/session', call)
    expect((await http(node, 'PATCH /v1/session', call)).body).toMatchObject({
      attributes: { n: 1 },
      replayed: true,
    })
  })

  it('take any attribute name as data', async () => {
    const attributes = '{"__proto__":{"admin":true},"constructor":{"prototype":1}}'
    const { id } = await create(`{"attributes":${attributes}}`)
    const { text } = await http(node, 'GET /v1/session', { id })
    expect(text).toContain('"__proto__":{"admin":true}')
    expect(text).toContain('"constructor":{"prototype":1}')
  })

  it('read an id that is not ASCII from its header', async () => {
    const { handle } = await create({ id: 'sesión-日本' })
    const id = Buffer.from('sesión-日本').toString('latin1')
    expect((await http(node, 'GET /v1/session', { id })).body.handle).toBe(handle)
  })

  it('read query parameters by their type', async () => {
    for (const tier of [7, '7', 'gold', 'gold']) await create({ principal: '42', attributes: { tier } })
    const count = async (query: string) =>
      (await http(node, `GET /v1/sessions/count?principal=42${query}`)).body
    expect(await count('')).toEqual({ count: 4 })
    expect(await count('&attribute=tier&value=7')).toEqual({ count: 1 })
    expect(await count('&attribute=tier&value="7"')).toEqual({ count: 1 })
    expect(await count('&attribute=tier&value=gold')).toEqual({ count: 2 })

    const { sessions } = (await http(node, 'GET /v1/sessions?principal=42&limit=3')).body
    expect(sessions).toHaveLength(3)
    expect((await http(node, 'POST /v1/sessions/warm', { body: { principal: '42' } })).body).toHaveProperty(
      'loaded',
    )
    expect((await http(node, `DELETE /v1/sessions/${sessions[0].handle}`)).body).toEqual({ ended: 1 })
    expect((await http(node, `DELETE /v1/sessions?principal=42&except=${sessions[1].handle}`)).body).toEqual({
      ended: 2,
    })
  })

  it('reset the statistics only on a POST', async () => {
    await create()
    expect((await http(node, 'GET /v1/stats?reset=true')).status).toBe(400)
    expect((await http(node, 'GET /v1/stats')).body.created).toBeGreaterThan(0)
    await http(node, 'POST /v1/stats/reset')
    expect((await http(node, 'GET /v1/stats')).body.created).toBe(0)
  })

  it('tell health and metrics', async () => {
    expect((await http(node, 'GET /health/live')).status).toBe(200)
    expect((await http(node, 'GET /health/ready')).body).toMatchObject({ ready: true, state: 'live' })
    const metrics = await http(node, 'GET /metrics')
    expect(metrics.headers.get('content-type')).toContain('text/plain')
    expect(metrics.text).toMatch(/^# TYPE sojourn_/m)
    for (const series of [
      'process_cpu_seconds_total',
      'process_resident_memory_bytes',
      'sojourn_ready{role="api"}',
      'sojourn_calls_total{method="create"}',
      'sojourn_disk_bytes{store="sessions"}',
      'sojourn_disk_bytes{store="log"}',
      'sojourn_disk_free_bytes',
    ]) {
      const line = metrics.text.split('\n').find((each) => each.startsWith(`${series} `))
      expect([series, Number(line?.split(' ')[1]) > 0]).toEqual([series, true])
    }
  })

  it('are described by a document whose references resolve and whose fields are the real ones', async () => {
    const { body: api, text } = await http(node, 'GET /openapi.json')
    for (const [, name] of text.matchAll(/"\$ref":"(.*?)"/g)) {
      expect(api.components.schemas).toHaveProperty([name!.replace('#/components/schemas/', '')])
    }
    const { parameters, requestBody } = api.paths['/v1/session'].patch
    expect(parameters).toContainEqual(expect.objectContaining({ name: 'If-Match', in: 'header' }))
    expect(requestBody.content['application/json'].schema.properties.increment.type).toBe('object')

    const { SessionWithId, Stats } = api.components.schemas
    expect(SessionWithId.properties).toMatchObject({
      version: { type: 'integer', minimum: 0, description: expect.stringContaining('content changes') },
      principal: { type: ['string', 'null'] },
      createdAt: { type: 'string', format: 'date-time' },
      replayed: { type: 'boolean', const: true },
    })
    expect(Object.keys(await create()).sort()).toEqual(SessionWithId.required.sort())
    expect(Object.keys((await http(node, 'GET /v1/stats')).body).sort()).toEqual(Stats.required.sort())
  })
})

describe('a bad request', () => {
  const id = 'some-secret-id'
  const deep = `{"attributes":{"a":${'['.repeat(200_000)}${']'.repeat(200_000)}}}`

  it.each<[string, HttpOptions, number, string]>([
    ['POST /v1/sessions', { body: `{"id":"${id}",}` }, 400, 'not JSON at position'],
    ['POST /v1/sessions', { body: '[]' }, 400, 'JSON object'],
    ['POST /v1/sessions', { body: Buffer.from('{"principal":"é"}', 'latin1') }, 400, 'UTF-8'],
    ['POST /v1/sessions', { body: '{}', headers: { 'content-type': 'text/plain' } }, 400, 'Content-Type'],
    ['POST /v1/sessions', { body: '{}', headers: { 'content-type': ';' } }, 400, 'Content-Type'],
    ['POST /v1/sessions', { body: { atributes: {} } }, 400, '"atributes"'],
    ['POST /v1/sessions', { body: '{"__proto__":{}}' }, 400, '"__proto__"'],
    ['POST /v1/sessions', { body: { principal: 7 } }, 400, '"principal"'],
    ['POST /v1/sessions', { body: { attributes: { big: 'x'.repeat(LIMITS.valueBytes) } } }, 413, '"big"'],
    ['POST /v1/sessions', { body: deep }, 413, '64'],
    ['POST /v1/sessions?timeoutMs=9', { body: { timeoutMs: 9 } }, 400, 'both'],
    [`POST /v1/sessions?id=${id}`, {}, 400, '"id"'],
    [`GET /v1/session?id=${id}`, {}, 400, 'Session-Id'],
    ['GET /v1/session', {}, 400, 'Session-Id'],
    ['PATCH /v1/session', { id, body: { id } }, 400, 'Session-Id'],
    ['PATCH /v1/session', { id, headers: { 'if-match': 'x' } }, 400, 'If-Match'],
    ['DELETE /v1/session', { id, headers: { 'if-match': '"1"' } }, 400, 'If-Match'],
    ['DELETE /v1/sessions', {}, 400, 'selector'],
    ['DELETE /v1/sessions/', {}, 404, 'route'],
    ['DELETE /v1/sessions?principal=', {}, 400, '"principal"'],
    ['DELETE /v1/sessions?idleSeconds=', {}, 400, '"idleSeconds"'],
    ['DELETE /v1/sessions?all=true', { body: { principal: 'ada' } }, 400, '"principal"'],
    ['GET /v1/sessions?limit=1&limit=2', {}, 400, 'twice'],
    [`GET /v1/sessions/${id}`, {}, 400, 'handle'],
    ['GET /v1/sessions/%zz', {}, 400, 'URL'],
    [`GET /v1/session/${id}`, {}, 404, 'route'],
    ['PUT /v1/session', { id }, 404, 'route'],
  ])('gets a problem that names the cause: %s (%#)', async (route, options, status, cause) => {
    const { headers, body, text } = await http(node, route, options)
    const code = status === 413 ? 'TOO_LARGE' : 'INVALID_REQUEST'
    expect(body).toMatchObject({ status, code, detail: expect.stringContaining(cause) })
    expect(headers.get('content-type')).toContain('application/problem+json')
    expect(headers.get('cache-control')).toBe('no-store')
    expect(text + node.output()).not.toContain(id)
  })

  it('is refused for its size before its body is sent', async () => {
    const answer = await raw(
      `POST /v1/sessions HTTP/1.1\nHost: localhost\nContent-Length: ${LIMITS.requestBytes + 1}\n\n`,
    )
    expect(answer).toMatchObject({
      status: 413,
      body: { code: 'TOO_LARGE', detail: expect.stringContaining('1048576') },
    })
  })

  it('is refused as soon as its chunks pass the limit', async () => {
    const size = LIMITS.requestBytes + 1
    const head = 'POST /v1/sessions HTTP/1.1\nHost: localhost\nTransfer-Encoding: chunked\n\n'
    expect((await raw(`${head}${size.toString(16)}\n${' '.repeat(size)}`)).status).toBe(413)
  })

  it('gets a problem even when it is not HTTP', async () => {
    expect((await raw('hello\n\n')).body.code).toBe('INVALID_REQUEST')
    expect((await raw(`GET / HTTP/1.1\nX: ${'x'.repeat(40_000)}\n\n`)).body.code).toBe('TOO_LARGE')
  })
})

describe('a node with no key', () => {
  const statusWith = async (headers: string) =>
    (await raw(`GET /v1/stats HTTP/1.1\n${headers}\nConnection: close\n\n`)).status

  it.each([
    'Host: page.example',
    'Host: 127.0.0.1.page.example:7400',
    'Host: localhost:7400\nOrigin: https://page.example',
    'Host: localhost:7400\nOrigin: http://localhost:3000',
    'Host: localhost:7400\nOrigin: null',
    'Host: localhost:7400\nSec-Fetch-Site: cross-site',
  ])("refuses a web page's request: %j", async (headers) => {
    expect(await statusWith(headers)).toBe(403)
  })

  it.each(['Host: [::1]:7400', 'Host: localhost:7400\nOrigin: http://localhost:7400'])(
    'takes its own: %j',
    async (headers) => {
      expect(await statusWith(headers)).toBe(200)
    },
  )
})
