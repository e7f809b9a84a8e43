import { upTo } from '#projections'
import { MACHINE_FAULTS } from './nemesis.js'
import { report, simulate } from './simulate.js'

/** One seed, or a range such as `1-500`. */
const chosen = process.env.SIMULATION_SEEDS
const [first, last = first] = (chosen ?? '1-8').split('-').map(Number) as [number, number?]
if (!(first <= last)) throw new Error('SIMULATION_SEEDS must be a number, or a range such as 1-500')

const EXPECTED = [
  ...MACHINE_FAULTS,
  ...[
    'lost send',
    'lost answer',
    'delayed send',
    'duplicated send',
    'overtaken send',
    'failed read',
    'stale end',
  ],
  ...['created', 'accessed', 'idChanged', 'passivated', 'activated', 'invalidated', 'expired', 'reused id'],
  ...['shared commit', 'skipped commit', 'tombstone', 'late tombstone', 'creation stopped by the horizon'],
  ...['wrote a snapshot', 'trimmed the log', 'the local table does not match the log, so rebuilding it'],
  ...[
    'UNAVAILABLE',
    'OUTCOME_UNKNOWN',
    'VERSION_CONFLICT',
    'SESSION_EXISTS',
    'SESSION_NOT_FOUND',
    'replayed',
  ],
  ...['forwarded', 'delayed forward', 'lost forward', 'lost answer to a forward', 'repeated forward'],
  ...['another node has taken over its address', 'erased', 'history after an erasure'],
  ...['table compared', 'history compared'],
]

describe('nodes, with and without shares, and scavengers on a faulty log and network', () => {
  const occurred = new Set<string>()

  async function check(seed: number) {
    const { violations, tally } = await simulate(seed)
    for (const what of tally.keys()) occurred.add(what)
    if (violations.length > 0) throw new Error(report(seed, violations))
  }

  it.each(upTo(last - first + 1).map((index) => first + index))(
    'keep every promise with seed %i',
    check,
    300_000,
  )

  if (chosen) return

  // Which seeds meet the rarest ones changes with the engine's timing, so this goes on to more if it must.
  it('have met every kind of fault and of happening on the way', async () => {
    const missing = () => EXPECTED.filter((what) => !occurred.has(what))
    for (let seed = last + 1; seed <= 40 && missing().length > 0; seed++) await check(seed)
    expect(missing()).toEqual([])
  }, 600_000)

  it('do the same again for the same seed', async () => {
    const [once, again] = [await simulate(2), await simulate(2)]
    expect(once.history.length).toBeGreaterThan(300)
    expect(again).toEqual(once)
  })
})
