import { setImmediate as nextTurn } from 'node:timers/promises'
import { jest } from '@jest/globals'
import { oneNode, times, until } from './rig.js'

afterEach(() => jest.restoreAllMocks())

async function nodeBehindBy(records: number) {
  const { rig, node: writer } = await oneNode({ partitions: 1 })
  await times(records, () => writer.create())
  const node = await rig.node({ ready: false })
  const resume = node.line.lag()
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
