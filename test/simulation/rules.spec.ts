// A check that cannot fail proves nothing. Each test takes one rule out of the engine, and the simulation must notice.
import { jest } from '@jest/globals'
import * as domain from '../../libs/domain/src/evolve.js'
import type { Publisher as RealPublisher } from '../../libs/engine/src/partition/publisher.js'

let applies = domain.applies
const rest = await import('#domain')
jest.unstable_mockModule('#domain', () => ({
  ...rest,
  applies: (...given: Parameters<typeof applies>) => applies(...given),
}))
const { decodeCommit } = await import('#codec')
const { Barrier } = await import('../../libs/engine/src/partition/barrier.js')
const { Publisher } = await import('../../libs/engine/src/partition/publisher.js')
const { ErasureList } = await import('../../libs/projections/src/erasure/erasure-list.js')
const { LeaseHolders } = await import('#projections')
const { simulate } = await import('./simulate.js')

afterEach(() => {
  applies = domain.applies
  jest.restoreAllMocks()
})

/** One of the first few seeds shows it as a rule. Which one changes with the engine's timing. */
async function expectToFind(kinds: RegExp) {
  const found = new Set<string>()
  for (let seed = 1; seed <= 40; seed++) {
    for (const { kind } of (await simulate(seed)).violations) found.add(kind)
    if ([...found].some((kind) => kinds.test(kind))) break
  }
  expect([...found]).toContainEqual(expect.stringMatching(kinds))
}

/** Lets `verdictOf` answer for a commit in place of the fold. */
function forgeVerdicts(
  verdictOf: (types: string[], send: () => Promise<unknown>) => Promise<'won' | 'unknown'> | undefined,
) {
  const { publish } = Publisher.prototype
  jest.spyOn(Publisher.prototype, 'publish').mockImplementation(function (this: RealPublisher, ...given) {
    const [, record] = given
    const types = decodeCommit(record.value)!.steps.flatMap(({ events }) => events.map(({ type }) => type))
    const send = () => this['events'].append(this['partition'], [record])
    return (types.length > 0 && verdictOf(types, send)) || publish.call(this, ...given)
  })
}

jest.setTimeout(600_000)

describe('the simulation finds the fault', () => {
  it('when a commit applies whatever its seq (rule 1)', async () => {
    applies = (session, commit, place) =>
      domain.applies(session, session && commit.seq > 1 ? { ...commit, seq: session.seq + 1 } : commit, place)
    await expectToFind(/applied twice|fits no call/)
  })

  it('when a write is acknowledged as soon as the broker has it (rule 2)', async () => {
    forgeVerdicts((_, send) =>
      send().then(
        () => 'won',
        () => 'unknown',
      ),
    )
    await expectToFind(/acknowledged write was lost/)
  })

  it('when an answer that appends nothing passes no barrier (rule 3)', async () => {
    const { pass } = Barrier.prototype
    jest.spyOn(Barrier.prototype, 'pass').mockImplementation(function (
      this: InstanceType<typeof Barrier>,
      _,
      call,
    ) {
      return pass.call(this, 'local', call)
    })
    await expectToFind(/stale/)
  })

  it('when a barrier takes a leader at its word (rule 3)', async () => {
    jest.spyOn(Barrier.prototype, 'appendAndReadBack').mockImplementation(async function () {
      const { runtime, partition, follower, publisher } = this
      const sentAt = performance.now()
      const asked = runtime.source.events.end(partition).then((end) => follower.reach(end))
      if (
        !(await asked.then(
          () => true,
          () => false,
        ))
      )
        return false
      publisher.confirmedAt = sentAt
      return true
    })
    await expectToFind(/stale/)
  })

  it('when nobody waits for the holders of leases (see leases.spec.ts for each part of that rule)', async () => {
    jest.spyOn(LeaseHolders.prototype, 'lacking').mockReturnValue([])
    await expectToFind(/stale/)
  })

  it('when a passed deadline is believed without a commit (rule 4)', async () => {
    forgeVerdicts((types) => (types.join() === 'expired' ? Promise.resolve('won') : undefined))
    await expectToFind(/ended session returned/)
  })

  it('when a tombstone leaves no horizon (rule 5)', async () => {
    applies = (session, commit, place) => domain.applies(session, commit, { ...place, horizon: -1 })
    await expectToFind(/ended session returned/)
  })

  it('when readers take no notice of the list of erasures', async () => {
    jest.spyOn(ErasureList.prototype, 'covers').mockReturnValue(false)
    await expectToFind(/erased event was told/)
  })
})
