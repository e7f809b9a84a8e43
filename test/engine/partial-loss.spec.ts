// A share or a partition fails, and the rest goes on.
import { cpSync } from 'node:fs'
import { identify, partitionOf, wrap } from '#codec'
import { openEmbeddedLog } from '#log'
import { latestAnnouncements, openSessionLog } from '#projections'
import { silent } from '../support/kafka.js'
import { code, Rig, times, until } from './rig.js'

const LATER_FORMAT = [{ key: null, value: wrap(Buffer.from('?'), 3) }]
const idIn = (partition: number, n = 0): string =>
  partitionOf(identify('default', `id-${n}`).handle, 2) === partition ? `id-${n}` : idIn(partition, n + 1)

async function twoShares(settings = {}) {
  const rig = await Rig.open(settings)
  const start = (share: number, more = {}) =>
    rig.node({ share: `${share}/2`, address: `node-${share}:1`, ...more })
  const [kept, lost] = [await start(1), await start(2)]
  const unheld = async () => (await kept.cluster()).partitions.filter(({ holders }) => !holders.length).length
  await until(async () => (await unheld()) === 0)
  return { rig, kept, lost, start, lose: () => lost.close().then(() => until(unheld)) }
}

describe('with one of two shares lost', () => {
  it('every creation without an id succeeds, through a client and on the node', async () => {
    const { kept, lose } = await twoShares()
    await lose()
    await times(20, () => kept.create())
    const { engine } = kept
    await times(20, () => engine.call(engine.trusted('default'), 'create', {}))
    expect(await kept.metric('sessions{state="active"}')).toBe(40)
  })

  it('a call to the lost share is refused without waiting for its deadline', async () => {
    const { kept, lose } = await twoShares()
    await lose()
    for (const call of [kept.get, (id, options) => kept.create({ id }, options)]) {
      await expect(call.call(kept, idIn(1), { timeoutMs: 120_000 })).rejects.toMatchObject({
        ...code('UNAVAILABLE', 'partition 1'),
        noHolder: true,
      })
    }
  })

  it('an end-oldest login goes through, and the scavenger repairs the limit afterwards', async () => {
    const { rig, kept, lost, start, lose } = await twoShares({
      sessionsPerPrincipal: { max: 1, whenFull: 'end-oldest' },
    })
    await rig.scavenger()
    const old = await kept.create({ id: idIn(1), principal: 'ada' })
    await lose()
    rig.now += 1000
    const young = await kept.create({ principal: 'ada' })

    await start(2, { dataDir: lost.dataDir })
    rig.now += 60_000
    await until(async () => (await rig.story(old.handle)).includes('invalidated'))
    expect(await kept.get(young.id)).not.toBeNull()
  })

  it('a login that the limit could refuse is refused', async () => {
    const { kept, lose } = await twoShares({ sessionsPerPrincipal: { max: 1, whenFull: 'refuse' } })
    await kept.create({ id: idIn(1), principal: 'ada' })
    await lose()
    await expect(kept.create({ principal: 'ada' })).rejects.toMatchObject(code('UNAVAILABLE'))
  })
})

describe('a stopped partition', () => {
  it('leaves every replica ready for the others, and has no holder', async () => {
    const rig = await Rig.open()
    const nodes = [await rig.node(), await rig.node()]
    await rig.source.events.append(1, LATER_FORMAT)
    await until(async () => (await nodes[0].cluster()).partitions[1].warning === 'noHolder')
    for (const node of [...nodes, await rig.node()]) {
      await until(() => node.engine.status().ready)
      expect(node.engine.status().problem).toMatch(/format 3/)
      await times(10, () => node.create())
    }
  })
})

it('a new node refuses a truncated log while a member holds the logout that it has lost', async () => {
  const rig = await Rig.open()
  const first = await rig.node()
  const { id } = await first.create()
  await first.close()
  const folder = `${rig.folder}/truncated`
  await rig.log.close()
  cpSync(`${rig.folder}/log`, folder, { recursive: true })
  rig.log = await openEmbeddedLog({ folder: `${rig.folder}/log`, logger: silent })
  const second = await rig.node({ dataDir: first.dataDir })
  await second.invalidate(id)
  await second.close()
  await rig.log.close()

  rig.log = await openEmbeddedLog({ folder, logger: silent })
  const { members } = await openSessionLog(rig.log, 2, silent)
  const holder = await rig.node({ dataDir: first.dataDir, ready: false })
  const said = async () => latestAnnouncements(members, await members.end(0))
  await until(async () => (await said()).some(({ hasLostRecords }) => hasLostRecords))
  await expect(rig.node()).rejects.toThrow('has been truncated, and running members hold what it has lost')

  await holder.close()
  expect(await (await rig.node()).get(id)).not.toBeNull()
})
