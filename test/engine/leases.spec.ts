// Leases between real engines. test/simulation/leases.spec.ts has the faults.
import { sleep } from '#async'
import { decodeEntry } from '#codec'
import { Runner, openDisk, SessionCache } from '#projections'
import { code, oneNode, Rig, twoNodes, until } from './rig.js'

const QUIET = { partitions: 1, maxStaleSeconds: 3600 }

async function leaseRecords(rig: Rig) {
  const entries = (await rig.records()).map(decodeEntry)
  return entries.flatMap((entry) => (entry.kind === 'barrier' ? entry.leaseMs : []))
}

it('a lease is renewed while reads arrive, and given up when they stop', async () => {
  const { rig, node } = await oneNode(QUIET)
  const { id } = await node.create()
  await node.get(id)
  await until(async () => (await leaseRecords(rig)).at(-1) === 0)
  const records = await leaseRecords(rig)
  expect(records.filter((ms) => ms > 0).length).toBeGreaterThan(1)
  await sleep(1000)
  expect(await leaseRecords(rig)).toEqual(records)
})

it('searches, listeners and strict reads take no lease', async () => {
  const { rig, node } = await oneNode(QUIET)
  const { id } = await node.create()
  await Promise.all([
    node.find(),
    node.history(),
    node.events().ready,
    node.get(id, { consistency: 'strict' }),
  ])
  expect(new Set(await leaseRecords(rig))).toEqual(new Set([0]))
})

describe('while a holder lacks a commit', () => {
  async function lacking() {
    const { rig, a, b } = await twoNodes(QUIET)
    const [changed, untouched] = [await a.create(), await a.create()]
    await b.get(changed.id)
    const catchUp = b.line.lag()
    return { rig, a, b, changed, untouched, catchUp }
  }

  it('only the answers that rest on it wait', async () => {
    const { a, changed, untouched, catchUp } = await lacking()
    const waiting = { timeoutMs: 200 }
    await expect(a.invalidate(changed.id, waiting)).rejects.toMatchObject(
      code('OUTCOME_UNKNOWN', 'read lease'),
    )
    const calls = [
      a.get(changed.id, waiting),
      a.inspect(changed.handle, waiting),
      a.history({}, waiting),
      a.update(changed.id, {}, waiting),
    ]
    for (const refusal of await Promise.all(calls.map((call) => call.catch((error) => error))))
      expect(refusal).toMatchObject(code('UNAVAILABLE', 'read lease'))
    expect([await a.get(untouched.id, waiting), await a.get('unknown', waiting)]).toMatchObject([
      { version: 1 },
      null,
    ])
    catchUp()
    expect(await a.get(changed.id)).toBeNull()
  })

  it("a listener and a projection hear of it only when the holder's reads show it", async () => {
    const { rig, a, b, changed } = await lacking()
    const seen: unknown[] = []
    const look = async () => void seen.push(await b.get(changed.id, { timeoutMs: 100 }).catch(() => null))
    const stream = a.events({ type: 'invalidated' })
    const source = { ...rig.source, log: b.line.to(rig.log, false) }
    source.log.join = (options) => rig.log.join(options)
    const resources = {
      source,
      disk: await openDisk(`${rig.folder}/projection`),
      cache: new SessionCache(2 ** 20),
      logger: rig.logger,
      settings: { historySeconds: 600 },
    }
    const runner = new Runner(resources, {
      group: 'projections.test',
      from: 'now',
      sink: { batch: 1, deliver: look },
    })
    await Promise.all([stream.ready, runner.started])

    const heard = stream[Symbol.asyncIterator]().next().then(look)
    await Promise.all([a.invalidate(changed.id), heard, until(() => seen.length === 2)])
    await runner.close()
    expect(seen).toEqual([null, null])
  })
})
