// Sojourn beside connect-redis and another build, through the express-session store interface.
import { median, sum } from './measure.js'

/** What a new process needs to warm up. */
const COLD_SECONDS = 6
/** Redis itself needs no warming, and its client is small. */
const REDIS_STORE_SECONDS = 1.5

/** One whole run of some rows. Gives, by row and then by side, the figures of all its turns together. */
export async function compare(rows, sides, { rounds, seconds, maxWarm, run }) {
  const results = new Map()
  const warmed = new Set()
  for (const row of rows) {
    const { kind, inFlight, workload } = row
    // Writing the tables out takes a query, which would give a node leases that it does not otherwise have.
    const mayFinish = row.on !== 'delayed'
    const writes = mayFinish && kind !== 'read'
    const processes = `${row.on} ${row.group}`
    const warm = Math.min(warmed.has(processes) ? row.warm : COLD_SECONDS, maxWarm)
    warmed.add(processes)
    const entrants = []
    for (const side of sides) {
      const turn = await side.prepare(row)
      const warmSeconds = side.build || workload.express ? warm : Math.min(warm, REDIS_STORE_SECONDS)
      // A cold process is warmed at 64 in flight whatever the row has, since few would not warm it.
      await turn({ kind, inFlight: warm > 1 ? 64 : inFlight, seconds: warmSeconds, writes: mayFinish })
      entrants.push({ side, turn, turns: [] })
    }
    // The side that was warmed first has been idle since. Against its own build, it would lose a tenth by that.
    for (const entrant of entrants) {
      const { side, turn } = entrant
      if (warm > row.warm && side.build) await turn({ kind, inFlight, seconds: warm / 2, writes })
      entrant.diskBefore = row.disk && (await side.disk())
    }

    // Each whole run starts with another side, and each round reverses the order.
    const order = entrants.map((_, index) => entrants[(index + run) % entrants.length])
    for (let round = 0; round < rounds; round++, order.reverse()) {
      for (const { turn, turns } of order)
        turns.push(await turn({ kind, inFlight, seconds: seconds ?? row.seconds, writes }))
    }

    const bySide = {}
    for (const { side, turns, diskBefore } of entrants)
      bySide[side.name] = figuresOf(turns, diskBefore, diskBefore && (await side.disk()))
    results.set(row, bySide)
    const rates = Object.entries(bySide).map(([name, { perSecond }]) => `${name} ${Math.round(perSecond)}/s`)
    console.error(
      `${Math.round(process.uptime())} s: ${row.title}, ${inFlight} in flight: ${rates.join(', ')}`,
    )
  }
  for (const side of sides) await side.stop()
  return results
}

/** Processor time is in microseconds a request, and disk in bytes a request. */
export function figuresOf(turns, diskBefore, diskAfter) {
  const requests = sum(turns.map((turn) => turn.requests))
  const each = (names, total) =>
    Object.fromEntries(Object.keys(names).map((name) => [name, total(name) / requests]))
  return {
    perSecond: requests / sum(turns.map((turn) => turn.seconds)),
    p50: median(turns.map((turn) => turn.p50)),
    p99: median(turns.map((turn) => turn.p99)),
    cpu: each(turns[0].cpu, (name) => 1e6 * sum(turns.map((turn) => turn.cpu[name]))),
    disk: diskAfter && each(diskAfter, (name) => diskAfter[name] - diskBefore[name]),
  }
}
