import { join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import { Rig } from './rig.js'

it.each([
  ['on a shared log has none', false, []],
  ['that is its own scavenger has both', true, ['e/', 'v/']],
])('of the indexes that only a scavenger reads, a node %s', async (_, exclusive, expected) => {
  const rig = await Rig.open({ partitions: 1, passivateAfterSeconds: 60 })
  const node = await rig.node({ exclusive })
  await node.create({ principal: 'ada' })
  await node.revoke({ handle: (await node.create()).handle })
  await node.close()

  const table = new ClassicLevel(join(node.dataDir, 'api', 'sessions-0'))
  const kinds = new Set((await table.keys().all()).map((key) => key.slice(0, 2)))
  await table.close()
  expect(kinds).toEqual(new Set(['c/', 'k/', 'o', 'p/', 'r/', 'x/', ...expected]))
})
