import { hash } from 'node:crypto'
import { at, code, oneNode } from './rig.js'

const HOUR = 3_600_000

async function shopper() {
  const keys = [{ name: 'web', sha256: hash('sha256', 'web'), scopes: ['sessions' as const] }]
  const { rig, node } = await oneNode({ applications: { default: { keys } }, historySeconds: 86_400 })
  const web = node.withKey('web')
  const { id, handle } = await web.create({ principal: 'ada', attributes: { n: 1, token: 'hush' } })
  for (const n of [2, 3]) {
    rig.now += 10_000
    await web.update(id, { set: { n } })
  }
  rig.now += 10_000
  return { rig, node, web, id, handle }
}

it('gives the holder the state at a time, without its secrets, after a logout', async () => {
  const { web, id } = await shopper()
  expect(await web.recall(id, { at: at(15_000) })).toMatchObject({ closedAt: null })
  await web.invalidate(id)
  const session = await web.recall(id, { at: at(15_000) })
  expect(session).toMatchObject({ principal: 'ada', secretAttributes: ['token'], closedAt: at(30_000) })
  expect(session!.attributes).toEqual({ n: 2 })
})

it("takes a caller's clock to be wrong before it takes the session to be unknown", async () => {
  const { web, id } = await shopper()
  await Promise.all([web.update(id, { set: { n: 4 } }), web.invalidate(id)])
  const n = async (ms: number, version?: number) =>
    (await web.recall(id, { at: at(ms), version }))!.attributes.n
  expect([await n(-HOUR), await n(HOUR), await n(-HOUR, 3), await n(HOUR, 2)]).toEqual([1, 4, 3, 2])
})

it('shows an id nothing from before or after it opened the session', async () => {
  const { rig, web, id, handle } = await shopper()
  const renewed = await web.renewId(id)
  await web.update(renewed.id, { principal: 'bob', set: { n: 9 } })
  rig.now += 10_000
  for (const version of [undefined, 99])
    expect(await web.recall(id, { at: at(40_000), version })).toMatchObject({
      principal: 'ada',
      attributes: { n: 3 },
    })
  expect(await web.recall(renewed.id, { at: at(0), version: 1 })).toBeNull()
  expect(await web.recall(`sj.${handle}.${'x'.repeat(32)}`, { at: at(0) })).toBeNull()
})

it('tells an erased session from one that the history has dropped', async () => {
  const { rig, node, web, id } = await shopper()
  await node.erase({ principal: 'ada' })
  expect(await web.recall(id, { at: at(0) })).toMatchObject({ erased: true, principal: null, attributes: {} })
  rig.now += 48 * HOUR
  await expect(web.recall(id, { at: at(0) })).rejects.toMatchObject(code('CURSOR_EXPIRED'))
})
