import { HostModule } from '../../libs/host/src/host.module.js'
import { Peers } from '../../libs/host/src/peers.js'
import { createApplication, listen } from '../../libs/host/src/service.js'
import { oneNode, Rig, twoNodes, until } from '../engine/rig.js'
import { silent } from '../support/kafka.js'
import { http } from '../support/processes.js'

describe('/health/ready', () => {
  it('answers 503 with the progress while catching up, then 200, and 503 again when draining', async () => {
    const rig = await Rig.open({ partitions: 1 })
    const writer = await rig.node()
    const { id } = await writer.create()
    const node = await rig.node({ ready: false })
    const resume = node.line.lag('events')
    const binding = { address: '127.0.0.1' }
    const peers = new Peers({ maxReceiveSeconds: 30 }, silent)
    const app = await createApplication(HostModule.forRoot(node.engine, silent), binding, peers, silent)
    const service = await listen(app, binding, 0)
    try {
      await until(() => node.engine.status().partitions[0]!.target > 0)
      const behind = await http(service, 'GET /health/ready')
      expect(behind).toMatchObject({ status: 503, body: { ready: false, state: 'catchingUp' } })
      expect(behind.body.partitions[0].position).toBeLessThan(behind.body.partitions[0].target)
      expect((await http(service, 'GET /health/live')).status).toBe(200)
      await expect(node.get(id, { timeoutMs: 50 })).rejects.toMatchObject({ code: 'UNAVAILABLE' })

      resume()
      await service.ready()
      expect((await http(service, 'GET /health/ready')).status).toBe(200)
      node.engine.drain()
      expect((await http(service, 'GET /health/ready')).status).toBe(503)
    } finally {
      resume()
      await service.close()
    }
  })
})

describe('the metrics', () => {
  it('count and time each call once, whether it waits, is answered at once, or fails', async () => {
    const { node } = await oneNode({ partitions: 1 })
    const read = (...names: string[]) => Promise.all(names.map(node.metric))
    expect(await read('calls_total{method="get"}', 'call_errors_total{code="INTERNAL"}')).toEqual([0, 0])

    const { id } = await node.create()
    for (const consistency of ['fresh', 'local', 'local'] as const) await node.get(id, { consistency })
    await expect(node.get(id, { timeoutMs: -1 })).rejects.toMatchObject({ code: 'INVALID_REQUEST' })
    const resume = node.line.lag('events')
    await expect(node.update(id, { set: { a: 1 } }, { timeoutMs: 30 })).rejects.toThrow('deadline')
    resume()
    await until(async () => (await node.metric('calls_in_flight')) === 0)

    for (const [method, count] of Object.entries({ create: 1, get: 4, update: 1, find: 0 })) {
      const names = ['calls_total', 'call_seconds_count'].map((name) => `${name}{method="${method}"}`)
      expect(await read(...names, `call_seconds_bucket{method="${method}",le="+Inf"}`)).toEqual([
        count,
        count,
        count,
      ])
    }
    expect(await node.metric('call_seconds_bucket{method="update",le="0.025"}')).toBe(0)
    expect(await node.metric('call_seconds_sum{method="update"}')).toBeGreaterThan(0.025)
    expect(await node.metric('call_errors_total{code="INVALID_REQUEST"}')).toBe(1)
  })

  it('count commits won and lost, and time them', async () => {
    const { a, b } = await twoNodes({ partitions: 1 })
    const { id } = await a.create()
    await b.get(id)
    const resume = b.line.lag('events')
    await a.update(id, { increment: { n: 1 } })
    const { appends } = b.line.trips
    const late = b.update(id, { increment: { n: 1 } })
    await until(() => b.line.trips.appends > appends)
    resume()
    await late

    const names = ['commits_total{verdict="won"}', 'commits_total{verdict="lost"}', 'commit_seconds_count']
    expect(await Promise.all(names.map(a.metric))).toEqual([2, 0, 2])
    expect(await Promise.all(names.map(b.metric))).toEqual([1, 1, 2])
    expect(await b.metric('commit_seconds_sum')).toBeGreaterThan(0)
  })

  it('time the barriers of fresh and strict reads', async () => {
    const { node } = await oneNode({ partitions: 1, maxStaleSeconds: 3600 })
    const { id } = await node.create()
    const before = await node.metric('barrier_seconds_count')
    for (const consistency of ['fresh', 'strict', 'local'] as const) await node.get(id, { consistency })
    expect(await node.metric('barrier_seconds_count')).toBe(before + 2)
    expect(await node.metric('barrier_seconds_sum')).toBeGreaterThan(0)
  })

  it('show the lag of each partition', async () => {
    const { rig, node: writer } = await oneNode({ partitions: 1 })
    await writer.create()
    const records = await rig.source.events.end(0)
    const node = await rig.node({ ready: false })
    const resume = node.line.lag('events')
    await until(async () => (await node.metric('lag_records{partition="0"}')) >= records)
    resume()
    await until(async () => (await node.metric('lag_records{partition="0"}')) === 0)
  })

  it('count cache hits and sessions by state, and name no application', async () => {
    const { node } = await oneNode()
    const shop = node.as('shop')
    const [active, idle, ended] = await Promise.all([shop.create(), shop.create(), node.create()])
    await shop.passivate(idle.id)
    await node.invalidate(ended.id)
    expect(await node.metric('sessions{state="active"}')).toBe(1)
    expect(await node.metric('sessions{state="passivated"}')).toBe(1)

    const lookups = () =>
      Promise.all(['hit', 'miss'].map((result) => node.metric(`cache_lookups_total{result="${result}"}`)))
    const [hits, misses] = await lookups()
    for (const { id } of [active, active, idle]) await shop.get(id)
    expect(await lookups()).toEqual([hits! + 2, misses! + 1])
    expect(await node.engine.metrics()).not.toContain('shop')
  })

  it("time a scavenger's sweeps", async () => {
    const scavenger = await (await Rig.open()).scavenger()
    await until(async () => /^sojourn_sweep_seconds_count [1-9]/m.test(await scavenger.metrics()))
  })
})
