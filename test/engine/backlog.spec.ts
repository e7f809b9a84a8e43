import { setImmediate as nextTurn } from 'node:timers/promises'
import { jest } from '@jest/globals'
import { SessionTable } from '#projections'
import { oneNode, times, until } from './rig.js'

afterEach(() => jest.restoreAllMocks())

async function nodeBehindBy(records: number) {
  const { rig, node: writer } = await oneNode({ partitions: 1 })
  await times(records, () => writer.create())
  const node = await rig.node({ ready: false })
  const resume = node.line.lag('events')
  const progress = () => node.engine.status().partitions[0]!
  await until(() => progress().target >= records)
  return { resume, progress }
}

it('folds a backlog in slices, between which the process does other work', async () => {
  const { resume, progress } = await nodeBehindBy(100)
  // Each record seems to take a millisecond.
  const real = performance.now.bind(performance)
  let readings = 0
  jest.spyOn(performance, 'now').mockImplementation(() => real() + readings++)
  resume()
  const seen = new Set<number>()
  for (; progress().state !== 'live'; await nextTurn()) seen.add(progress().position)
  expect(seen.size).toBeGreaterThan(10)
})

it("shares one slice among the partitions of the audit trail's second fold", async () => {
  const { rig, node: writer } = await oneNode({ partitions: 4 })
  await times(200, () => writer.create())
  const without = await rig.node({ audit: false })
  await without.close()

  // Each record of that fold seems to take a quarter of a millisecond.
  const real = performance.now.bind(performance)
  const { replace } = SessionTable.prototype
  let folded = 0
  const inTurn = new Map<SessionTable, number>()
  let most = 0
  jest.spyOn(performance, 'now').mockImplementation(() => real() + folded / 4)
  jest.spyOn(SessionTable.prototype, 'replace').mockImplementation(function (...args) {
    replace.apply(this, args)
    if (this.kind !== 'following') return
    if (!inTurn.has(this)) setImmediate(() => inTurn.delete(this))
    inTurn.set(this, (inTurn.get(this) ?? 0) + 1)
    most = Math.max(most, inTurn.get(this)!)
    folded++
  })
  await (await rig.node({ dataDir: without.dataDir })).history({}, { timeoutMs: 30_000 })
  expect(folded).toBe(200)
  // A quarter of 2 ms is two records, and the last slice of one read may meet the first of the next.
  expect(most).toBeLessThanOrEqual(4)
})
