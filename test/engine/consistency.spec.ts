import { sleep } from '#async'
import { code, oneNode, times, twoNodes, until } from './rig.js'

describe('a node that lags', () => {
  async function lagging() {
    const { rig, a, b } = await twoNodes()
    const known = await b.create({ attributes: { a: 1 } })
    await b.access(known.id, { consistency: 'strict' })
    const catchUp = b.line.lag()
    return {
      rig,
      a,
      b,
      known,
      soon: <T>(call: Promise<T>) =>
        sleep(50)
          .then(catchUp)
          .then(() => call),
    }
  }

  it.each(['fresh', 'strict'] as const)(
    'shows every acknowledged write to a %s read',
    async (consistency) => {
      const { a, b, known, soon } = await lagging()
      await a.update(known.id, { set: { a: 2 } })
      expect((await soon(b.get(known.id, { consistency })))!.attributes).toEqual({ a: 2 })
    },
  )

  it('answers a local read from its own state, and checks a miss with the log', async () => {
    const { a, b, known, soon } = await lagging()
    await a.update(known.id, { set: { a: 2 } })
    const { id } = await a.create()
    expect((await b.get(known.id, { consistency: 'local' }))!.attributes).toEqual({ a: 1 })
    expect(await soon(b.get(id, { consistency: 'local' }))).not.toBeNull()
  })

  it('does not call a logout done because it has not heard of the session', async () => {
    const { a, b, soon } = await lagging()
    const { id } = await a.create()
    await soon(b.invalidate(id))
    expect(await a.get(id)).toBeNull()
  })

  it('does not drop a = 1 because it has not heard of a = 2', async () => {
    const { a, b, known, soon } = await lagging()
    await a.update(known.id, { set: { a: 2 } })
    await soon(b.update(known.id, { set: { a: 1 } }))
    expect((await a.get(known.id))!.attributes).toEqual({ a: 1 })
  })

  it('cannot undo a logout with a slow write', async () => {
    const { a, b, known, soon } = await lagging()
    await a.invalidate(known.id)
    expect(await soon(b.update(known.id, { set: { a: 2 } }).catch((error) => error))).toMatchObject(
      code('SESSION_NOT_FOUND'),
    )
    expect(await b.metric('commits_total{verdict="lost"}')).toBe(1)
  })

  it('revokes sessions that it has not heard of', async () => {
    const { a, b, soon } = await lagging()
    await times(6, () => a.create({ principal: 'ada' }))
    expect(await soon(b.revoke({ principal: 'ada' }))).toEqual({ ended: 6 })
  })

  it('says OUTCOME_UNKNOWN of a write that it sent, and applies its retry once', async () => {
    const { b, known, soon } = await lagging()
    const send = (timeoutMs: number) =>
      b.update(known.id, { increment: { a: 1 } }, { commandId: 'c', timeoutMs })
    await expect(send(50)).rejects.toMatchObject(code('OUTCOME_UNKNOWN'))
    expect(await soon(send(5000))).toMatchObject({ attributes: { a: 2 }, replayed: true })
  })

  it('never applies a write that it answered with UNAVAILABLE', async () => {
    const { b, known, soon } = await lagging()
    const first = b.update(known.id, { set: { first: 1 } })
    await until(async () => (await b.metric('calls_in_flight')) === 1)
    await expect(b.update(known.id, { set: { queued: 1 } }, { timeoutMs: 30 })).rejects.toMatchObject(
      code('UNAVAILABLE'),
    )
    await soon(first)
    expect((await b.update(known.id, { set: { last: 1 } })).attributes).toEqual({ a: 1, first: 1, last: 1 })
  })
})

describe('a node that cannot reach the log', () => {
  it('answers local reads for maxStaleSeconds, refuses the rest, and recovers', async () => {
    const { node } = await oneNode({ maxStaleSeconds: 3 })
    const { id } = await node.create()
    node.line.cut = true
    expect(await node.access(id, { consistency: 'local' })).not.toBeNull()
    await expect(node.get(id, { timeoutMs: 100 })).rejects.toMatchObject(
      code('UNAVAILABLE', /the line is cut/),
    )
    await until(() =>
      node.get(id, { consistency: 'local', timeoutMs: 50 }).then(
        () => false,
        (error) => error.code === 'UNAVAILABLE',
      ),
    )
    expect(node.engine.status().ready).toBe(false)
    node.line.cut = false
    expect(await node.get(id)).not.toBeNull()
  })

  it('never serves an overdue session', async () => {
    const { rig, node } = await oneNode()
    const { id } = await node.create({ maxInactiveSeconds: 1 })
    node.line.cut = true
    rig.now += 2000
    await expect(node.get(id, { consistency: 'local', timeoutMs: 100 })).rejects.toMatchObject(
      code('UNAVAILABLE'),
    )
  })

  it('refuses calls past its bound at once, and recovers', async () => {
    const { node } = await oneNode({ maxCallsInFlight: 10 })
    node.line.cut = true
    const waiting = times(10, () => node.create())
    await expect(node.create()).rejects.toMatchObject(code('UNAVAILABLE', /overloaded/))
    node.line.cut = false
    await waiting
    expect(await node.count()).toBe(10)
  })

  it('logs a local access that takes the last free place', async () => {
    const { node } = await oneNode({ maxCallsInFlight: 1 })
    const { id } = await node.create()
    await node.access(id, { consistency: 'local' })
    await until(async () => (await node.get(id).catch(() => null))?.isNew === false)
  })
})

describe('round trips to the log', () => {
  type Node = Awaited<ReturnType<typeof oneNode>>['node']

  it.each<[string, number, number, (node: Node, id: string) => Promise<unknown>]>([
    ['create', 1, 0, (node) => node.create()],
    ['update', 1, 0, (node, id) => node.update(id, { set: { a: 1 } })],
    ['renewId', 1, 0, (node, id) => node.renewId(id)],
    ['passivate', 1, 0, (node, id) => node.passivate(id)],
    ['invalidate', 1, 0, (node, id) => node.invalidate(id)],
    ['an update that changes nothing', 1, 0, (node, id) => node.update(id, {})],
    ['a get under the lease', 0, 0, (node, id) => node.get(id)],
    ['an access within the save period', 0, 0, (node, id) => node.access(id)],
    ['a strict get', 1, 0, (node, id) => node.get(id, { consistency: 'strict' })],
    ['a local get', 0, 0, (node, id) => node.get(id, { consistency: 'local' })],
    ['a local access', 0, 0, (node, id) => node.access(id, { consistency: 'local' })],
    [
      'a hundred strict gets at once',
      1,
      0,
      (node, id) => times(100, () => node.get(id, { consistency: 'strict' })),
    ],
    [
      'a hundred updates of one session at once',
      1,
      0,
      (node, id) => times(100, () => node.update(id, { increment: { n: 1 } })),
    ],
  ])('%s: %i appends, %i offset requests', async (_, appends, ends, act) => {
    const { node } = await oneNode({ partitions: 1, audit: false, maxStaleSeconds: 3600 })
    const { id } = await node.create()
    await node.access(id)
    await node.get(id)
    node.line.trips = { appends: 0, ends: 0 }
    await act(node, id)
    expect(node.line.trips).toEqual({ appends, ends })
  })

  it('an access that is due goes straight to its commit', async () => {
    const { node } = await oneNode({
      partitions: 1,
      audit: false,
      maxStaleSeconds: 3600,
      savePeriodSeconds: 0,
    })
    const { id } = await node.create()
    node.line.trips = { appends: 0, ends: 0 }
    await node.access(id)
    expect(node.line.trips).toEqual({ appends: 1, ends: 0 })
  })
})
