// One process of three has a wrong clock at a time. The log's records, with the true time of each, are the judge.
import { decodeEntry } from '#codec'
import { upTo } from '#projections'
import { Cluster } from './cluster.js'
import { World } from './world.js'

const MINUTE = 60_000
const SKEWS = [1, 29, 54, 60, 61, 24 * 60, 365 * 24 * 60].flatMap((n) => [n * MINUTE, -n * MINUTE])
const IDLE_SECONDS = 40
const RUN_MS = 120_000

function simulate(seed: number) {
  const world = new World(seed)
  const cluster = new Cluster(world, {
    ...{ nodes: 2, scavengers: 1, partitions: 2 },
    ...{ maxInactiveSeconds: IDLE_SECONDS, savePeriodSeconds: 0, historySeconds: 600 },
  })
  const { machines, nodes, broker } = cluster
  /** The last time at which each session is known to have been used, and when its end appeared in the log. */
  const [usedAt, endedAt] = [new Map<string, number>(), new Map<string, number>()]

  async function live(id: string, until: number) {
    const stopsAt = world.between(world.now, until)
    const use = async (method: 'create' | 'access') => {
      const at = world.now
      const session = await world.pick(nodes).call(method, { id })
      usedAt.set(session.handle, at)
      return true
    }
    while (!(await use('create').catch(() => false))) await world.sleep(200)
    for (; world.now < stopsAt; await world.sleep(500, 8000)) await use('access').catch(() => {})
    // Reading ends a session that seems overdue.
    for (; world.now < until; await world.sleep(500, 8000)) {
      const node = world.pick(nodes)
      if (node.process) await node.call('get', { id }).catch(() => {})
    }
  }

  async function moveClocks(until: number) {
    for (await world.sleep(3000); world.now < until; await world.sleep(6000, 9000)) {
      const machine = world.pick(machines)
      const restarts = world.random() < 0.5
      if (restarts) await machine.stop()
      machine.skewMs = world.pick(SKEWS)
      if (restarts) await machine.start()
      await world.sleep(1000, 15_000)
      machine.skewMs = 0
    }
  }

  async function watchLog(until: number) {
    for (const seen = upTo(2).map(() => 0); world.now < until; await world.sleep(250)) {
      for (const [partition, { records }] of broker.events.entries()) {
        for (const entry of records.slice(seen[partition]).map(decodeEntry)) {
          const ends = entry.kind === 'commit' && JSON.stringify(entry.commit.steps).includes('"expired"')
          if (ends && !endedAt.has(entry.handle)) endedAt.set(entry.handle, world.now)
        }
        seen[partition] = records.length
      }
    }
  }

  return world.run(async () => {
    await cluster.start()
    const until = world.now + RUN_MS
    const lives = upTo(12).map((n) => live(`session-${n}`, until))
    await Promise.all([...lives, moveClocks(until), watchLog(until + 2 * IDLE_SECONDS * 1000)])
    const { events } = await nodes[0]!.call('history', { type: ['created'] })
    await cluster.stop()
    const idleMs = [...usedAt].map(([handle, at]) => endedAt.get(handle)! - at)
    return { idleMs, created: events.length, tally: world.tally }
  })
}

it.each([1, 2, 3, 4, 5, 6])('one wrong clock among three ends nothing early, with seed %i', async (seed) => {
  const { idleMs, created, tally } = await simulate(seed)
  expect(tally.get('this process answers and writes nothing')).toBeGreaterThan(1)
  // A session that never ended has NaN.
  expect(idleMs.filter((ms) => ms >= IDLE_SECONDS * 1000)).toHaveLength(12)
  expect([created, tally.get('trimmed the log')]).toEqual([12, undefined])
})
