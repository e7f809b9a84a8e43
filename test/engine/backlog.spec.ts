import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { jest } from '@jest/globals'
import { sleep } from '#projections'
import { oneNode, times, until } from './rig.js'

afterEach(() => jest.restoreAllMocks())

async function nodeBehindBy(records: number) {
  const { rig, node: writer } = await oneNode({ partitions: 1 })
  await times(records, () => writer.create())
  const node = await rig.node({ ready: false })
  const resume = node.line.lag()
  const progress = () => node.engine.status().partitions[0]!
  await until(() => progress().target >= records)
  return { node, resume, progress }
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

it('leaves the audit trail until the sessions are there', async () => {
  const { node, resume } = await nodeBehindBy(10)
  await sleep(100)
  expect(existsSync(join(node.dataDir, 'api', 'audit-0'))).toBe(false)
  expect(await node.metric('audit_lag_records')).toBeGreaterThanOrEqual(10)
  resume()
  expect((await node.history()).events).toHaveLength(10)
  expect(existsSync(join(node.dataDir, 'api', 'audit-0'))).toBe(true)
})
