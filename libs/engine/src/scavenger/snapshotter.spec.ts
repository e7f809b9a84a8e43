import { jest } from '@jest/globals'
import { Snapshotter } from './snapshotter.js'

it('tries a failing snapshot ever more rarely, and at once again after one has worked', async () => {
  const empty = { end: async () => 0, range: async () => ({ start: 0, end: 0 }) }
  const runtime = {
    source: { manifests: empty, createdAt: 0 },
    policies: { historySeconds: 60 },
    clock: { believed: () => 0 },
    now: () => 0,
  }
  const partition = { index: 0, table: { next: 1, logBytes: 2 ** 30 } }
  const snapshotter = new Snapshotter(partition, runtime, undefined)
  const snapshot = jest.spyOn(snapshotter, 'snapshot').mockRejectedValue(new Error('no room'))

  const failedAt: number[] = []
  for (let turn = 1; turn < 32; turn++) await snapshotter.tend().catch(() => failedAt.push(turn))
  expect(failedAt).toEqual([1, 2, 4, 8, 16])

  snapshot.mockResolvedValueOnce(undefined)
  await snapshotter.tend()
  await expect(snapshotter.tend()).rejects.toThrow('no room')
})

it('tries a failing trim ever more rarely', async () => {
  const empty = { end: async () => 0, range: async () => ({ start: 0, end: 0 }) }
  const failedAt: number[] = []
  let turn = 1
  const runtime = {
    source: { manifests: empty, events: empty, createdAt: 0 },
    policies: { historySeconds: 60 },
    clock: { believed: () => 60_000 },
    metrics: { trimFailures: { inc: () => failedAt.push(turn) } },
    logger: { warn() {} },
    now: () => 60_000,
  }
  const snapshotter = new Snapshotter({ index: 0, table: { next: 2, logBytes: 1 } }, runtime, undefined)
  Object.assign(snapshotter, {
    listedUntil: 0,
    manifests: [{ snapshotId: 'a', next: 2, logBytes: 1, at: 0 }],
  })

  for (; turn < 32; turn++) await snapshotter.tend()
  expect(failedAt).toEqual([1, 2, 4, 8, 16])
})
