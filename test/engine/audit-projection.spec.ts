// The ways in which an audit trail comes to lack commits that the sessions have. Each must end in the same history.
import { cpSync, readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { jest } from '@jest/globals'
import { deferred, sleep } from '#async'
import { Follower, listSnapshots, SessionTable, trimTo } from '#projections'
import { AuditStore } from '../../libs/projections/src/audit/audit-store.js'
import { wholeHistory } from '../tools/support.js'
import { oneNode, until } from './rig.js'

const DAY = 86_400_000

afterEach(() => jest.restoreAllMocks())

const backfillFolders = ({ dataDir }) =>
  readdirSync(join(dataDir, 'api')).filter((name) => name.startsWith('audit-backfill'))

/** Gives a check that only the sessions' tables have folded anything since. */
function watchFolds() {
  const folded = jest.spyOn(SessionTable.prototype, 'replace')
  return () => expect(new Set(folded.mock.contexts.map(({ kind }) => kind))).toEqual(new Set(['serving']))
}

/** No audit store opens until this is resolved. */
function holdAuditStores() {
  const held = deferred<void>()
  const reopen = AuditStore.reopen.bind(AuditStore)
  jest.spyOn(AuditStore, 'reopen').mockImplementation((store) => held.promise.then(() => reopen(store)))
  return held
}

async function busyLog(settings = {}) {
  const { rig, node: writer } = await oneNode({ partitions: 1, maxInactiveSeconds: 0, ...settings })
  const { id } = await writer.create({ principal: 'ada' })
  let written = 0
  return {
    rig,
    writer,
    async write(count: number, text = '') {
      for (let i = 0; i < count; i++) await writer.update(id, { set: { n: [written++, text] } })
    },
    /** Gives the folder of a node that has the whole history so far. */
    async stoppedNode(dataDir?: string) {
      const node = await rig.node(dataDir ? { dataDir } : {})
      await node.history()
      await node.close()
      return node.dataDir
    },
    async snapshot() {
      const scavenger = await rig.scavenger()
      rig.now += DAY
      const manifest = await until(async () => (await listSnapshots(rig.source, 0)).at(-1))
      await scavenger.close()
      return manifest
    },
    async expectSameHistory(node) {
      const history = await wholeHistory(node)
      expect(history.filter(({ type }) => type === 'attributeSet')).toHaveLength(written)
      expect(history).toEqual(await wholeHistory(writer))
      await until(() => backfillFolders(node).length === 0)
      expect(await node.metric('audit_lag_records')).toBe(0)
    },
  }
}

it('reads the log once, as a rule, and also after a restart', async () => {
  const expectOneFold = watchFolds()
  const { rig, write, expectSameHistory } = await busyLog()
  await write(10)
  const node = await rig.node()
  await write(50)
  await expectSameHistory(node)
  await node.close()
  await write(50)
  const again = await rig.node({ dataDir: node.dataDir })
  await expectSameHistory(again)
  expectOneFold()
})

it.each([
  ['at once', () => {}],
  ["after a query has had the sessions' table written", (node) => node.find({ principal: 'ada' })],
])('reads it once if a node is stopped %s, with its audit store still opening', async (_, use) => {
  const expectOneFold = watchFolds()
  const { rig, write, stoppedNode, expectSameHistory } = await busyLog()
  await write(10)
  const dataDir = await stoppedNode()
  await write(10)
  const opening = holdAuditStores()
  const node = await rig.node({ dataDir })
  await use(node)
  await Promise.all([node.close(), sleep(500).then(opening.resolve)])
  await expectSameHistory(await rig.node({ dataDir }))
  expectOneFold()
})

it('reads it once if a node is stopped just after its audit store could not be checked against the log', async () => {
  const expectOneFold = watchFolds()
  const { rig, write, stoppedNode, expectSameHistory } = await busyLog()
  await write(10)
  const dataDir = await stoppedNode()
  await write(10)
  const opening = holdAuditStores()
  const node = await rig.node({ dataDir })
  jest.spyOn(node.engine.parts.audit.reader, 'read').mockRejectedValueOnce(new Error('no leader'))
  opening.resolve()
  await until(() => rig.logged.some((line) => line.includes('cannot keep the audit trail')))
  await node.close()
  await expectSameHistory(await rig.node({ dataDir }))
  expectOneFold()
})

it('reads it once if a node is stopped with more in its queue than one write takes', async () => {
  const expectOneFold = watchFolds()
  const { rig, write, expectSameHistory } = await busyLog()
  const node = await rig.node()
  await node.history()
  const flush = jest.spyOn(AuditStore.prototype, 'flush').mockResolvedValue()
  await write(40, 'x'.repeat(200_000))
  await node.count()
  flush.mockRestore()
  await node.close()
  await expectSameHistory(await rig.node({ dataDir: node.dataDir }))
  expectOneFold()
})

it('reads it once even when a single commit is more than its queue holds', async () => {
  const expectOneFold = watchFolds()
  const { writer, write } = await busyLog({ partitions: 128 })
  await writer.history()
  await write(5, 'x'.repeat(200_000))
  expect(await wholeHistory(writer, { type: 'attributeSet' })).toHaveLength(5)
  expectOneFold()
})

it('fills in what came before the snapshot that a new node started from', async () => {
  const { rig, write, snapshot, expectSameHistory } = await busyLog()
  await write(50)
  await snapshot()
  const node = await rig.node()
  await write(50)
  expect(await node.metric('records_folded_total{outcome="applied"}')).toBeLessThanOrEqual(50)
  await expectSameHistory(node)
})

it('leaves that until the sessions are there', async () => {
  const { rig, write, snapshot, expectSameHistory } = await busyLog()
  await write(10)
  await snapshot()
  await write(10)
  const isLive = jest.spyOn(Follower.prototype, 'isLive', 'get').mockReturnValue(false)
  const node = await rig.node({ ready: false })
  await until(() => node.engine.status().partitions[0]!.position > 20)
  await sleep(200)
  expect(backfillFolders(node)).toEqual([])
  expect(await node.metric('audit_lag_records')).toBeGreaterThan(20)
  isLive.mockRestore()
  await expectSameHistory(node)
})

it('fills in what was written while it was turned off', async () => {
  const { rig, writer, write, stoppedNode, expectSameHistory } = await busyLog()
  await write(20)
  const dataDir = await stoppedNode()
  const without = await rig.node({ dataDir, audit: false })
  await write(20)
  await without.count()
  await without.close()
  const node = await rig.node({ dataDir })
  await writer.create()
  await expectSameHistory(node)
})

it("throws away a second fold's table that does not match the log", async () => {
  const [ours, other] = [await busyLog(), await busyLog()]
  const foreign = join(await other.stoppedNode(), 'api', 'sessions-0')
  await ours.write(20)
  const dataDir = await ours.stoppedNode()
  await ours.write(20)
  await (await ours.rig.node({ dataDir, audit: false })).close()
  cpSync(foreign, join(dataDir, 'api', 'audit-backfill-0'), { recursive: true })
  await ours.expectSameHistory(await ours.rig.node({ dataDir }))
  expect(ours.rig.logged.filter((line) => /audit-backfill.*another record/.test(line))).toHaveLength(1)
})

it("does not keep the sessions' table from being written while its own writes stall", async () => {
  const { writer, write, expectSameHistory } = await busyLog()
  await writer.history()
  const stall = deferred<void>()
  const flush = jest.spyOn(AuditStore.prototype, 'flush').mockReturnValue(stall.promise)
  try {
    await write(5)
    await writer.create({ principal: 'bob' })
    expect(await writer.count({ principal: 'bob' })).toBe(1)
    expect(flush).toHaveBeenCalled()
  } finally {
    flush.mockRestore()
    stall.resolve()
  }
  await expectSameHistory(writer)
})

it.each(['audit-0', 'sessions-0'])(
  'goes on after a crash that lost the latest writes to %s',
  async (name) => {
    const { rig, write, stoppedNode, expectSameHistory } = await busyLog()
    await write(20)
    const dataDir = await stoppedNode()
    const [folder, older] = [join(dataDir, 'api', name), join(rig.folder, 'older')]
    cpSync(folder, older, { recursive: true })
    await write(20)
    await stoppedNode(dataDir)
    rmSync(folder, { recursive: true })
    cpSync(older, folder, { recursive: true })
    await write(20)
    await expectSameHistory(await rig.node({ dataDir }))
  },
)

it('holds up no write while it cannot be opened, and then fills in what its queue had to drop', async () => {
  const { rig, write, expectSameHistory } = await busyLog({ partitions: 32 })
  const opening = holdAuditStores()
  const node = await rig.node()
  try {
    await write(30, 'x'.repeat(50_000))
    await node.create()
    expect(await node.metric('audit_lag_records')).toBeGreaterThan(30)
  } finally {
    opening.resolve()
  }
  await expectSameHistory(node)
})

it('starts again at the base, and says so, if the log was trimmed past it', async () => {
  const { rig, writer, write, stoppedNode, snapshot } = await busyLog()
  await write(20)
  const dataDir = await stoppedNode()
  await write(5)
  await trimTo(rig.source, 0, await snapshot())
  const { handle } = await writer.create()
  const node = await rig.node({ dataDir })
  expect(await wholeHistory(node)).toMatchObject([{ type: 'created', handle }])
  expect(rig.logged.join('\n')).toMatch(/audit trail is unsound/)
})
