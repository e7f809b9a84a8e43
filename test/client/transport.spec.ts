import { setTimeout as sleep } from 'node:timers/promises'
import { inspect } from 'node:util'
import { SessionClient, type SessionClientOptions } from '#client'
import { refusal, ScriptedNode } from '../support/scripted-node.js'

const never = () => new Promise(() => {})
const until = async (check: () => unknown) => {
  while (!check()) await sleep(5)
}

let a: ScriptedNode
let b: ScriptedNode
let clients: SessionClient[]

function connect(nodes: ScriptedNode[], options: Partial<SessionClientOptions> = {}) {
  // With no copies, a read gives whatever the script answers.
  const defaults = { nodes: nodes.map(({ address }) => address), timeoutMs: 20_000, cacheMegabytes: 0 }
  clients.push(new SessionClient({ ...defaults, ...options }))
  return clients.at(-1)!
}

/** Whichever node is asked first misbehaves, and the other one answers. */
function failFirst(misbehave: (node: ScriptedNode) => unknown) {
  let failing: ScriptedNode | undefined
  for (const node of [a, b])
    node.script = () => ((failing ??= node) === node ? misbehave(node) : { result: 'done' })
  return () => [failing!.calls[0]!, (failing === a ? b : a).calls[0]!] as const
}

beforeEach(async () => {
  ;[a, b] = await Promise.all([new ScriptedNode().listen(), new ScriptedNode().listen()])
  clients = []
})
afterEach(() => Promise.all([...clients, a, b].map((each) => each.close())))

describe('messages', () => {
  it('carry the calls of one tick together: reads, writes and each query apart', async () => {
    const client = connect([a])
    await Promise.all([
      ...[client.get('1'), client.update('2', {}), client.access('3'), client.invalidate('4')],
      ...[client.count(), client.count(), client.touch('5')],
    ])
    const methods = a.batches.map((calls) => calls.map(({ method }) => method))
    expect(methods).toEqual([['get', 'access'], ['update', 'invalidate', 'access'], ['count'], ['count']])
  })

  it('stay within 256 calls and 1 MiB, and each call gets its own answer', async () => {
    a.script = ({ id }) => ({ result: id })
    const client = connect([a])
    const ids = Array.from({ length: 5000 }, (_, i) => `${i}`)
    expect(await Promise.all(ids.map((id) => client.get(id)))).toEqual(ids)
    await Promise.all(ids.slice(0, 12).map((id) => client.update(id, { set: { text: '語'.repeat(80_000) } })))
    expect(Math.max(...a.batches.map((calls) => calls.length))).toBe(256)
    expect(Math.max(...a.batches.map((calls) => Buffer.byteLength(JSON.stringify(calls))))).toBeLessThan(
      2 ** 20,
    )
  })

  it('hold the request as it was at the call', async () => {
    const cart = { items: 1 }
    const call = connect([a]).update('1', { set: { cart } })
    cart.items = 2
    await call
    expect(a.calls[0]!.set).toEqual({ cart: { items: 1 } })
  })

  it('take the default consistency only where it applies', async () => {
    const client = connect([a], { consistency: 'local' })
    await Promise.all([client.get('1'), client.get('2', { consistency: 'strict' }), client.invalidate('3')])
    expect(a.calls.map(({ consistency }) => consistency)).toEqual(['local', 'strict', undefined])
  })

  it('spread over the nodes, and pass over one that is not ready', async () => {
    const client = connect([a, b])
    while (a.calls.length < 5 || b.calls.length < 5) await client.get('1')

    b.ready = false
    b.batches.length = 0
    const later = connect([a, b])
    for (let i = 0; i < 20; i++) await later.get('1')
    expect(b.calls).toEqual([])
    b.ready = true
    while (b.calls.length === 0) await later.get('1')
  })

  it('keep the polls of a group member on one node', async () => {
    for (const node of [a, b]) node.script = () => ({ result: { events: [{ cursor: 'c' }], next: 'c' } })
    let count = 0
    for await (const event of connect([a, b]).events({ group: 'g' })) if (event && ++count === 30) break
    expect([a.calls.length, b.calls.length]).toContain(0)
    expect([...a.calls, ...b.calls].at(-1)).toMatchObject({ leave: true })
  })

  it('take a group member away from a node that is ready, but keeps refusing it', async () => {
    let refusing: ScriptedNode | undefined
    for (const node of [a, b]) {
      node.script = ({ leave }) =>
        (refusing ??= node) === node && !leave
          ? refusal('UNAVAILABLE')
          : { result: { events: [], next: 'c' } }
    }
    await connect([a, b]).events({ group: 'g' }).ready
    expect(refusing!.calls.at(-1)).toMatchObject({ leave: true, member: refusing!.calls[0].member })
  })

  it('let reads pass writes that have filled their window', async () => {
    let release!: (outcome: unknown) => void
    const held = new Promise((resolve) => (release = resolve))
    a.script = ({ method }) => (method === 'get' ? { result: null } : held)
    const client = connect([a])
    const writes = Array.from({ length: 3000 }, () => client.invalidate('1'))
    expect(await client.get('1')).toBeNull()
    release({ result: null })
    await Promise.all(writes)
  })
})

describe('failover', () => {
  it.each([
    ['hangs up', (node: ScriptedNode) => (node.close(), never())],
    ['goes silent', (node: ScriptedNode) => ((node.silent = true), never())],
    ['is unavailable', () => refusal('UNAVAILABLE')],
    ['does not know the outcome', () => refusal('OUTCOME_UNKNOWN')],
  ])('repeats the same command elsewhere when a node %s', async (_name, misbehave) => {
    const attempts = failFirst(misbehave)
    expect(await connect([a, b], { silenceMs: 300 }).update('1', { increment: { n: 1 } })).toBe('done')
    const [{ timeoutMs, ...first }, second] = attempts()
    expect(first).not.toHaveProperty('elapsedMs')
    expect(second).toEqual({ ...first, elapsedMs: expect.any(Number), timeoutMs: expect.any(Number) })
    expect(second.timeoutMs).toBeLessThanOrEqual(timeoutMs as number)
  })

  it.each([
    ['id', (client: SessionClient) => client.create()],
    ['secret', (client: SessionClient) => client.renewId('1')],
  ])('brings the same %s of its own after a lost answer', async (field, call) => {
    const attempts = failFirst(() => refusal('OUTCOME_UNKNOWN', 'lost'))
    await call(connect([a, b]))
    const [first, second] = attempts().map((attempt) => attempt[field])
    expect([first, second]).toEqual([expect.stringMatching(/^[\w-]{32}$/), first])
  })

  it('does not take a slow call for a dead node', async () => {
    a.script = () => sleep(2500, { result: 'late' })
    expect(await connect([a], { silenceMs: 1000 }).get('1')).toBe('late')
    expect(a.calls).toHaveLength(1)
  })

  it('sends nothing to a node that accepts connections but does not answer', async () => {
    a.silent = true
    await connect([a, b]).invalidate('1')
    expect(a.calls).toEqual([])
  })

  it('does not repeat a verdict', async () => {
    a.script = () => refusal('VERSION_CONFLICT', 'at 3')
    await expect(connect([a]).update('1', {})).rejects.toMatchObject({
      code: 'VERSION_CONFLICT',
      message: 'at 3',
    })
    expect(a.calls).toHaveLength(1)
  })

  it('says UNAVAILABLE, and why, of a write that reached no node, then recovers', async () => {
    await a.close()
    const client = connect([a])
    await expect(client.invalidate('1', { timeoutMs: 300 })).rejects.toMatchObject({
      code: 'UNAVAILABLE',
      message: expect.stringContaining(a.address),
    })
    await a.listen()
    await client.get('2')
    expect(a.calls).toMatchObject([{ method: 'get' }])
  })

  it.each([
    ['is never answered', () => [never()], 'OUTCOME_UNKNOWN'],
    [
      'is in doubt, then refused',
      () => [refusal('OUTCOME_UNKNOWN'), refusal('UNAVAILABLE')],
      'OUTCOME_UNKNOWN',
    ],
    [
      'is in doubt, then forbidden',
      () => [refusal('OUTCOME_UNKNOWN'), refusal('FORBIDDEN')],
      'OUTCOME_UNKNOWN',
    ],
    ['meets a bug', () => [refusal('INTERNAL')], 'OUTCOME_UNKNOWN'],
  ])('is honest about a write that %s', async (_name, answers, code) => {
    const client = connect([a])
    await client.get('connects')
    const script = answers()
    a.script = () => (script.length > 1 ? script.shift() : script[0])
    await expect(client.update('1', {}, { timeoutMs: 400 })).rejects.toMatchObject({ code })
    await expect(client.get('1', { timeoutMs: 400 })).rejects.not.toMatchObject({ code: 'OUTCOME_UNKNOWN' })
  })
})

describe('refusals before sending', () => {
  it('names a request that is too large, a bad value and a bad deadline', async () => {
    const client = connect([a])
    await expect(client.update('1', { set: { a: 'x'.repeat(2 ** 20) } })).rejects.toMatchObject({
      code: 'TOO_LARGE',
    })
    await expect(client.update('1', { set: { total: 1n } })).rejects.toThrow(/"total"/)
    const cycle = { within: [] as unknown[] }
    cycle.within.push(cycle)
    await expect(client.create({ attributes: { cycle } })).rejects.toThrow(/"cycle"/)
    await expect(client.get('1', { timeoutMs: NaN })).rejects.toThrow(/"timeoutMs"/)
    await expect(client.update('1', { method: 'invalidate' } as object)).rejects.toThrow(
      /unknown field "method"/,
    )
    expect(a.calls).toEqual([])
  })

  it('bounds the calls that wait', async () => {
    const client = connect([a], { maxPendingCalls: 2 })
    const outcomes = await Promise.allSettled([client.get('1'), client.get('2'), client.invalidate('3')])
    expect(outcomes).toMatchObject([{ value: null }, { value: null }, { reason: { code: 'UNAVAILABLE' } }])
  })

  it.each([
    [{ nodes: [] }, /"nodes"/],
    [{ nodes: ['http://127.0.0.1:7400'] }, /"nodes\[0]" must be host:port/],
    [{ nodes: ['127.0.0.1:7401'], tsl: true }, /"tsl"/],
  ])('names the bad option in %j', (options, message) => {
    expect(() => new SessionClient(options)).toThrow(message)
  })

  it('does not show its key when it is logged', () => {
    expect(inspect(connect([a], { apiKey: 'the-secret' }), { depth: null })).not.toContain('the-secret')
  })
})

it('closes after the calls in flight, without waiting for polls, and takes no more', async () => {
  a.script = ({ method }) => (method === 'events' ? never() : sleep(100, { result: 'done' }))
  const client = connect([a])
  client.events()
  await until(() => a.calls.length > 0)
  const call = client.get('1')
  await client.close()
  expect(await call).toBe('done')
  await expect(client.get('1')).rejects.toThrow(/closed/)
})
