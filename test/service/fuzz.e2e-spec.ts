import fc from 'fast-check'
import { ERROR_CODES, METHODS, OPERATIONS, type Method } from '#contract'
import { ROUTES } from '../../apps/session-api/src/openapi/http-routes.js'
import { http, startNode, stopAll, type ServiceProcess } from '../support/processes.js'
import { frame, nestClient, rawSocket } from './wire.js'

let node: ServiceProcess
beforeAll(async () => void (node = await startNode()))
afterAll(stopAll)
afterEach(async () => {
  expect((await http(node, 'POST /v1/sessions')).status).toBe(201)
  expect(node.output()).not.toContain('"level":"error"')
})

const name = fc.constantFrom(
  'a',
  'b',
  '',
  '__proto__',
  'constructor',
  'toJSON',
  '\ud800',
  '\0',
  'x'.repeat(257),
)
const number = fc.constantFrom(0, 1, -1, 0.0001, 1.5, 60, 1e9, -1e300, 1e308, 2 ** 53)
const time = fc.constantFrom('0000-01-01', '1969-12-31T23:59:59Z', '9999-12-31T23:59:59-23:59', '2030-02-30')
const anything = fc.oneof(name, number, time, fc.jsonValue({ maxDepth: 2, stringUnit: 'binary' }))
const values = fc.dictionary(name, anything, { maxKeys: 2 })
const names = fc.array(name, { maxLength: 3 })

/** Mostly of the right kind, so that a request gets past validation and into the engine. */
const plausible: [RegExp, fc.Arbitrary<unknown>][] = [
  [/^(attributes|set|notes)$/, values],
  [/^increment$/, fc.dictionary(name, number, { maxKeys: 2 })],
  [/^remove/, names],
  [
    /^edit$/,
    fc.array(fc.record({ path: names, value: anything }, { requiredKeys: ['path'] }), { maxLength: 2 }),
  ],
  [/^(handle|except)$/, fc.constant('0'.repeat(32))],
  [/^(at|since|until|createdBefore)$/, time],
  [
    /^(after|eventId)$/,
    fc.oneof(
      fc.base64String(),
      fc.json().map((json) => Buffer.from(json).toString('base64url')),
    ),
  ],
  [/^timeoutMs$/, fc.constant(5000)],
  [/^waitMs$/, fc.constant(0)],
  [/^consistency$/, fc.constantFrom('fresh', 'strict', 'local')],
  [/^(all|reset|leave|withAttributes)$/, fc.boolean()],
  [/Seconds$|Ms$|^(limit|ifVersion)$/, number],
]

function fields(known: string[]) {
  const entries = [...known, 'other'].map((field) => {
    const likely = plausible.find(([pattern]) => pattern.test(field))?.[1] ?? name
    return fc.tuple(
      fc.constant(field),
      fc.oneof({ arbitrary: likely, weight: 5 }, { arbitrary: anything, weight: 1 }),
    )
  })
  return fc.array(fc.oneof(...entries), { maxLength: 3 }).map((pairs) => Object.fromEntries(pairs))
}

const liveSession = async () =>
  (await http(node, 'POST /v1/sessions', { body: { principal: 'a', attributes: { a: { b: 1 }, b: 1e308 } } }))
    .body

it('answers no HTTP request with a 500', async () => {
  const requests = fc.oneof(
    ...ROUTES.map((route) =>
      fc.record({
        route: fc.constant(route),
        query: route.body.size > 0 ? fc.constant({}) : fields([...route.query.keys()]),
        body: route.body.size > 0 ? fields([...route.body.keys()]) : fc.constant(undefined),
      }),
    ),
  )
  let accepted = 0
  const property = fc.asyncProperty(requests, async ({ route, query, body }) => {
    const { id, handle } = await liveSession()
    const texts = Object.entries(query).map(([key, value]) => [
      key,
      typeof value === 'string' ? value : JSON.stringify(value),
    ])
    const path = `${route.path.replace(':handle', handle)}?${new URLSearchParams(texts)}`
    const answer = await http(node, `${route.verb} ${path}`, { id, body })
    expect(answer).not.toMatchObject({ status: 500 })
    if (answer.status < 400) accepted++
    else expect(ERROR_CODES).toContain(answer.body.code)
  })
  await fc.assert(property, { seed: 1, numRuns: 600, endOnFailure: true })
  expect(accepted).toBeGreaterThan(150)
})

it('answers every TCP call with a result or a known code', async () => {
  const { proxy, send } = nestClient(node)
  const callOf = (method: Method) =>
    fields(Object.keys(OPERATIONS[method].request.shape)).map((request) => ({ method, ...request }))
  const batches = fc.array(fc.oneof(...METHODS.map(callOf), callOf('update'), callOf('create')), {
    minLength: 10,
  })
  let accepted = 0
  const property = fc.asyncProperty(batches, async (batch) => {
    const { id, handle } = await liveSession()
    const calls = batch.map((call) => ({
      ...(call.method !== 'create' && 'id' in OPERATIONS[call.method].request.shape && { id }),
      ...(call.method === 'inspect' && { handle }),
      ...call,
    }))
    for (const { error } of await send('batch', { calls })) {
      if (error) expect(ERROR_CODES).toContain(error.code)
      else accepted++
    }
  })
  await fc.assert(property, { seed: 2, numRuns: 150, endOnFailure: true }).finally(() => proxy.close())
  expect(accepted).toBeGreaterThan(500)
})

it('survives any bytes on either port', async () => {
  const packet = fc.record({
    id: anything,
    pattern: fc.oneof(anything, fc.constant('sojourn.batch')),
    data: anything,
  })
  const bytes = fc.oneof(
    fc.uint8Array().map((array) => Buffer.from(array)),
    fc.oneof(packet, fc.json()).map(frame),
    fc
      .string()
      .map(
        (text) => `POST /v1/sessions${text} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n${text}`,
      ),
  )
  const property = fc.asyncProperty(bytes, async (data) => {
    for (const address of [node.url, node.tcp]) {
      const { socket, closed } = await rawSocket(address)
      socket.end(data)
      expect(await closed).not.toContain('INTERNAL')
    }
  })
  await fc.assert(property, { seed: 3, numRuns: 150, endOnFailure: true })
})
