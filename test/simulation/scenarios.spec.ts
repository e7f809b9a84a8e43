// Faults that were once real, each as the shortest story that shows it.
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
