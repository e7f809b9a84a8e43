// Faults that were once real, each as the shortest story that shows it.
import { identify, partitionOf } from '#codec'
import { upTo } from '#projections'
import { Cluster } from './cluster.js'
import type { Machine } from './machine.js'
import { World } from './world.js'

/** Runs a story on two nodes and a scavenger, with no faults but its own. */
function tell(story: (cluster: Cluster, a: Machine, b: Machine) => Promise<void>) {
  const cluster = new Cluster(new World(1), { nodes: 2, scavengers: 1, partitions: 1, audit: false })
  return cluster.world.run(async () => {
    await cluster.start()
    await story(cluster, cluster.nodes[0]!, cluster.nodes[1]!).finally(() => cluster.stop())
  })
}

const id = 'the-id'
const increment = { id, increment: { count: 1 }, commandId: 'once' }

describe('a command does not apply again once its session has forgotten it', () => {
  it('when it is repeated after more than a minute', () =>
    tell(async ({ world }, a, b) => {
      await a.call('create', { id })
      await a.call('update', increment)
      await world.sleep(61_000)
      await a.call('update', { id, set: { later: true } })

      await expect(b.call('update', { ...increment, elapsedMs: 61_100 })).rejects.toMatchObject({
        code: 'OUTCOME_UNKNOWN',
      })
      expect((await b.call('get', { id })).attributes.count).toBe(1)
    }))

  it('when its first attempt waits that long on a node that is cut off', () =>
    tell(async ({ world }, a, b) => {
      await a.call('create', { id })
      a.log.cut = true
      const first = a.call('update', { ...increment, timeoutMs: 120_000 }).catch((error) => error)
      await b.call('update', { ...increment, elapsedMs: 0 })
      await world.sleep(61_000)
      await b.call('update', { id, set: { later: true } })
      a.log.cut = false

      expect(await first).toMatchObject({ code: 'OUTCOME_UNKNOWN' })
      expect((await b.call('get', { id })).attributes.count).toBe(1)
    }))
})

it('a node that slept while the topic was created anew stops, and keeps its table', () =>
  tell(async ({ world, broker }, a) => {
    await a.call('create', { id })
    a.log.stallMs = 5000
    await world.sleep(600)
    const ledger = broker.events[0]!
    const { length } = ledger.records.splice(0)
    ledger.append(upTo(length + 10).map(() => ({ key: null, value: Buffer.from('another topic') })))
    a.log.stallMs = 0
    await world.sleep(6000)

    await expect(a.call('get', { id, consistency: 'strict' })).rejects.toThrow(
      /another record.*--from-tables/,
    )
    expect(world.tally.has('the local table does not match the log, so rebuilding it')).toBe(false)
  }))

describe('a table is rebuilt when its journal has lost', () => {
  async function expectToSurviveRestart({ world }: Cluster, node: Machine) {
    node.drive.forgetful = false
    await node.call('create', {})
    await node.stop()
    await node.start()
    expect(await node.call('get', { id })).not.toBeNull()
    expect(world.tally.get('cannot open the local table, so rebuilding it from the log')).toBe(1)
  }

  it('its very first batch', () =>
    tell(async (cluster, a) => {
      a.drive.forgetful = true
      await a.call('create', { id })
      await cluster.world.sleep(7000)
      await expectToSurviveRestart(cluster, a)
    }))

  it('the rows of a snapshot', () =>
    tell(async (cluster, a) => {
      await a.call('create', { id })
      cluster.provokeSnapshot(0)
      await cluster.world.sleep(7000)
      await a.stop()
      a.drive.tables.clear()
      a.drive.forgetful = true
      await a.start()
      await a.process!.ready()
      await expectToSurviveRestart(cluster, a)
    }))
})

it('a holder that is cut off from the log says so, and its replica takes the forwarded calls in time', async () => {
  const nodes = [{ share: '2/2' }, { share: '1/2' }, { share: '1/2' }]
  const cluster = new Cluster(new World(1), { nodes, scavengers: 0, partitions: 2, audit: false })
  const [front, ...replicas] = cluster.nodes as [Machine, Machine, Machine]
  await cluster.world.run(async () => {
    await cluster.start()
    await cluster.world.sleep(3000)
    const id = upTo(20)
      .map(String)
      .find((each) => partitionOf(identify('default', each).handle, 2) === 0)
    await front.call('create', { id })
    replicas[0].log.cut = true
    for (let count = 1; count <= 20; await cluster.world.sleep(500), count++) {
      const { attributes } = await front.call('update', { id, increment: { count: 1 } })
      expect(attributes).toEqual({ count })
    }
    expect(replicas.map(({ process }) => process!['pong']().isStalled)).toEqual([true, undefined])
    await cluster.stop()
  })
})

it("one caller's timeouts do not keep another's barrier from passing", () =>
  tell(async ({ world }, a) => {
    await Promise.all([a.call('create', { id }), a.call('create', { id: 'other' })])
    a.log.stallMs = 150
    let slowest = 0
    for (let round = 0; round < 40; round++, await world.sleep(60)) {
      const start = world.now
      void a.call('update', { id: 'other', increment: { n: 1 }, timeoutMs: 30 }).catch(() => {})
      void a.call('get', { id }).then(() => (slowest = Math.max(slowest, world.now - start)))
    }
    await world.sleep(2000)
    // The barrier that is in flight, and then its own, each behind a read that is under way.
    expect(slowest).toBeLessThan(4 * 160)
  }))
