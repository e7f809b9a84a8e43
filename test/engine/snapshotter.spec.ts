import { jest } from '@jest/globals'
import { Calls, Snapshotter } from '#engine'
import { LogMisconfigured } from '#log'
import { listSnapshots } from '#projections'
import { oneNode } from './rig.js'

/** A real snapshotter of a real node's partition, whose next snapshot is due. */
async function due() {
  const { rig, node } = await oneNode({ partitions: 1, historySeconds: 60, audit: false })
  const { replica, runtime } = node.engine.parts
  const snapshotter = new Snapshotter(replica.at(0), runtime, new Calls())
  await node.create()
  rig.now += 60_000
  return { rig, node, source: runtime.source, snapshotter }
}

afterEach(() => jest.restoreAllMocks())

it('tries a failing snapshot ever more rarely, and at once again after one has worked', async () => {
  const { rig, node, source, snapshotter } = await due()
  const refuse = () =>
    jest.spyOn(source.snapshots, 'append').mockRejectedValue(new LogMisconfigured('no room'))
  const refusal = refuse()
  const failedAt: number[] = []
  for (let turn = 1; turn < 32; turn++) await snapshotter.tend().catch(() => failedAt.push(turn))
  expect(failedAt).toEqual([1, 2, 4, 8, 16])

  refusal.mockRestore()
  await snapshotter.tend()
  expect(await listSnapshots(source, 0)).toHaveLength(1)
  await node.create()
  rig.now += 30_000
  refuse()
  await expect(snapshotter.tend()).rejects.toThrow('no room')
})

it('tries a failing trim ever more rarely', async () => {
  const { rig, node, source, snapshotter } = await due()
  await snapshotter.tend()
  rig.now += 61_000
  const failedAt: number[] = []
  let turn = 1
  jest.spyOn(source.events, 'trim').mockImplementation(async () => {
    failedAt.push(turn)
    throw new Error('not allowed')
  })
  for (; turn < 32; turn++) await snapshotter.tend()
  expect([failedAt, await node.metric('trim_failures_total')]).toEqual([[1, 2, 4, 8, 16], 5])
})
