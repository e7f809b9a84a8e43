// Members whose settings differ, and settings that change.
import { randomBytes } from 'node:crypto'
import { jest } from '@jest/globals'
import { sleep } from '#async'
import { ISSUER_NOTE } from '#contract'
import { listSnapshots, trimTo } from '#projections'
import { REMEMBERED_MS } from '../../libs/engine/src/cluster/policies.js'
import { code, Rig, until } from './rig.js'

const key = (name: string) => `${name}:${randomBytes(32).toString('base64')}`
const types = async (node, query = {}) => (await node.history(query)).events.map(({ type }) => type)

afterEach(() => jest.restoreAllMocks())

/** Lets the time pass for which a member that has left still counts. */
function forgetDeparted() {
  const real = performance.now.bind(performance)
  jest.spyOn(performance, 'now').mockImplementation(() => real() + REMEMBERED_MS)
}

it('shows which members differ in what, and no key', async () => {
  const rig = await Rig.open()
  const encryptionKeys = [key('a')]
  const a = await rig.node({ encryptionKeys })
  expect([(await a.cluster()).differences, await a.metric('differing_settings')]).toEqual([[], 0])
  await rig.node({ maxInactiveSeconds: 60, encryptionKeys: [key('a')] })
  await until(async () => (await a.metric('differing_settings')) === 2)

  const { differences, members } = await a.cluster()
  expect(differences.map(({ setting }) => setting)).toEqual([
    'encryptionKeys',
    'applications.default.maxInactiveSeconds',
  ])
  expect(differences[1]!.values.map(({ value }) => value)).toEqual([1800, 60])
  expect(differences[1]!.values.flatMap((each) => each.members).sort()).toEqual(
    members.map(({ id }) => id).sort(),
  )
  expect(JSON.stringify(differences)).not.toContain(encryptionKeys[0]!.slice(2, 12))
})

it('keeps history for as long as any member wants it', async () => {
  const rig = await Rig.open({ partitions: 1, historySeconds: 20 })
  const long = await rig.node({ historySeconds: 3600 })
  const [short] = [await rig.node(), await rig.scavenger()]
  await long.invalidate((await long.create()).id)
  rig.now += 1_000_000
  await until(() => rig.logged.some((line) => line.includes('wrote a snapshot')))
  rig.now += 60_000
  await sleep(6000)
  expect([await types(short), (await rig.source.events.range(0)).start]).toEqual([
    ['created', 'invalidated'],
    0,
  ])

  await long.close()
  forgetDeparted()
  await until(async () => (await rig.source.events.range(0)).start > 0)
})

it('seals on every node what one of them calls secret, even while that one restarts', async () => {
  const rig = await Rig.open()
  await (await rig.node({ secretAttributes: 'vault' })).close()
  const unaware = await rig.node()
  const { id, handle } = await unaware.create({ attributes: { vault: 'hush', theme: 'dark' } })
  expect(await unaware.inspect(handle)).toMatchObject({ secretAttributes: ['vault'] })
  expect((await unaware.get(id))!.attributes.vault).toBe('hush')
  expect(Buffer.concat((await rig.records()).map(({ value }) => value!)).includes('hush')).toBe(false)
})

it('refuses a write that would leave a session under keys that no node has together', async () => {
  const rig = await Rig.open()
  const [a, b] = [
    await rig.node({ encryptionKeys: [key('a')] }),
    await rig.node({ encryptionKeys: [key('b')] }),
  ]
  const { id } = await a.create({ attributes: { cart: ['tea'] } })
  await expect(b.update(id, { set: { theme: 'dark' } }, { withAttributes: false })).rejects.toMatchObject(
    code('SESSION_UNREADABLE', /"a"/),
  )
  expect((await a.get(id))!.attributes).toEqual({ cart: ['tea'] })
  await b.invalidate(id)
  expect(await a.get(id)).toBeNull()
})

it('gets back the history that the log still has when historySeconds is raised again', async () => {
  const rig = await Rig.open({ partitions: 1 })
  const first = await rig.node({ historySeconds: 20 })
  await first.invalidate((await first.create()).id)
  rig.now += 600_000
  await first.create()
  await until(async () => (await types(first)).length === 1)
  await sleep(6000)
  await first.close()

  const raised = await rig.node({ dataDir: first.dataDir, historySeconds: 3600 })
  await until(async () => (await types(raised).catch(() => [])).length === 3)
})

it('erases a person on a node whose history is older than the log, whichever node is asked', async () => {
  const rig = await Rig.open({ partitions: 1, historySeconds: 3600, tombstoneAfterSeconds: 0 })
  const [old] = [await rig.node(), await rig.scavenger()]
  const { id, handle } = await old.create({
    principal: 'ada',
    attributes: { name: 'Ada' },
    notes: { [ISSUER_NOTE]: 'own.example' },
  })
  await old.invalidate(id)
  const namesake = await old.create({ principal: 'ada', notes: { [ISSUER_NOTE]: 'other.example' } })
  await old.invalidate(namesake.id)
  rig.now += 10_000
  for (const each of [handle, namesake.handle])
    await until(async () => (await rig.story(each)).includes('tombstone'))
  rig.now += 1_000_000
  // As a scavenger with a shorter history did, before this node's settings were known to it.
  await trimTo(rig.source, 0, await until(async () => (await listSnapshots(rig.source, 0)).at(-1)))

  const young = await rig.node()
  expect([await types(young, { principal: 'ada' }), await types(old, { principal: 'ada', handle })]).toEqual([
    [],
    ['created', 'principalChanged', 'attributeSet', 'noteSet', 'invalidated'],
  ])
  const isErased = async (handle: string) => !/ada/i.test(JSON.stringify(await old.history({ handle })))
  await young.erase({ principal: 'ada', issuer: 'own.example' })
  await until(() => isErased(handle))
  expect(await isErased(namesake.handle)).toBe(false)
  await young.erase({ principal: 'ada' })
  await until(() => isErased(namesake.handle))
  expect(await types(old, { principal: 'ada' })).toEqual([])
})
