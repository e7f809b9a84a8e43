import { inspect } from 'node:util'
import { context, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api'
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks'
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base'
import { SessionClient, type Sessions } from '#client'
import { startSessionApi } from '#session-api'
import { parseSettings } from '#settings'
import { openTestNode } from '#testing'
import { silent } from '../support/kafka.js'
import { stopAll, tempFolder } from '../support/processes.js'

const exporter = new InMemorySpanExporter()
const spans = () => exporter.getFinishedSpans().filter(({ name }) => name.startsWith('sojourn.'))
let service: Awaited<ReturnType<typeof startSessionApi>>

function startSdk() {
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable())
  trace.setGlobalTracerProvider(
    new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
  )
}

/** Gives the id of the span that the work ran under. */
function inRequest(work: () => Promise<unknown>) {
  return trace.getTracer('test').startActiveSpan('request', async (span) => {
    await work().finally(() => span.end())
    return span.spanContext().spanId
  })
}

beforeAll(async () => {
  service = await startSessionApi(parseSettings({ dataDir: tempFolder(), httpPort: 0, tcpPort: 0 }), silent)
  await service.ready()
})
afterEach(() => {
  trace.disable()
  context.disable()
  exporter.reset()
})
afterAll(() => service.close().then(stopAll))

describe.each<[string, () => Promise<Sessions>]>([
  ['SessionClient', async () => new SessionClient({ nodes: [service.tcp!] })],
  ['a node in the process', () => openTestNode()],
])('%s', (_name, open) => {
  let sessions: Sessions
  beforeEach(async () => void (sessions = await open()))
  afterEach(() => sessions.close())

  it('makes a span of each call, with its method and outcome and nothing of the session', async () => {
    await sessions.create()
    startSdk()
    const { id, handle } = await sessions.create({ principal: 'hush', attributes: { hush: 'hush' } })
    await expect(sessions.update(id, { increment: { hush: 1 } })).rejects.toThrow('hush')
    expect(await sessions.get('hush')).toBeNull()

    expect(spans().map(({ name, kind, status, attributes }) => [name, kind, status, attributes])).toEqual(
      [
        ['create', SpanStatusCode.UNSET, { 'sojourn.outcome': 'OK' }],
        [
          'update',
          SpanStatusCode.ERROR,
          { 'sojourn.outcome': 'INVALID_REQUEST', 'error.type': 'INVALID_REQUEST' },
        ],
        ['get', SpanStatusCode.UNSET, { 'sojourn.outcome': 'OK' }],
      ].map(([method, code, outcome]) => [
        `sojourn.${method}`,
        SpanKind.CLIENT,
        { code },
        { 'rpc.system.name': 'sojourn', 'rpc.method': method, ...(outcome as object) },
      ]),
    )
    expect(inspect(spans(), { depth: null })).not.toMatch(new RegExp(`hush|${id}|${handle}`))
  })

  it('puts each span under its own request, when requests share a batch', async () => {
    startSdk()
    const parents = await Promise.all([
      inRequest(async () => sessions.invalidate((await sessions.create()).id)),
      inRequest(() => sessions.get('unknown').then(() => sessions.count())),
    ])
    const parentOf = Object.fromEntries(spans().map((span) => [span.name, span.parentSpanContext?.spanId]))
    expect(parentOf).toEqual({
      'sojourn.create': parents[0],
      'sojourn.invalidate': parents[0],
      'sojourn.get': parents[1],
      'sojourn.count': parents[1],
    })
  })

  it("makes none of a listener's polls", async () => {
    startSdk()
    const stream = sessions.events()
    await stream.ready
    await stream.close()
    expect(spans()).toEqual([])
  })
})

it('gives one span to a call that no node answers, however often it is tried', async () => {
  const gone = await startSessionApi(
    parseSettings({ dataDir: tempFolder(), httpPort: 0, tcpPort: 0 }),
    silent,
  )
  await gone.close()
  startSdk()
  const client = new SessionClient({ nodes: [gone.tcp!], timeoutMs: 200 })
  await expect(client.get('id')).rejects.toMatchObject({ code: 'UNAVAILABLE' })
  await client.close()
  expect(spans()).toMatchObject([{ attributes: { 'sojourn.outcome': 'UNAVAILABLE' } }])
})
