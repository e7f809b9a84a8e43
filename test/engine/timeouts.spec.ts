// What becomes of live sessions when an application's timeouts change.
import { at, Rig } from './rig.js'

async function changed(from: object, to: object, fields = {}) {
  const rig = await Rig.open({ savePeriodSeconds: 0 })
  const before = await rig.node(from)
  const session = await before.create(fields)
  await before.access(session.id)
  await before.close()
  rig.now += 100_000
  return { rig, node: await rig.node(to), ...session }
}

it.each([0, 3600])('shortens an idle timeout of %i s at the next use, and moves no version', async (was) => {
  const { rig, node, id, version } = await changed({ maxInactiveSeconds: was }, { maxInactiveSeconds: 60 })
  expect(await node.access(id)).toMatchObject({ maxInactiveSeconds: 60, expiresAt: at(160_000), version })
  rig.now += 60_000
  expect(await node.get(id)).toBeNull()
})

it("spares a session's own idle timeout, until it gives that up", async () => {
  const { node, id } = await changed({}, { maxInactiveSeconds: 60 }, { maxInactiveSeconds: 1800 })
  expect(await node.access(id)).toMatchObject({ maxInactiveSeconds: 1800 })
  expect(await node.update(id, { maxInactiveSeconds: null })).toMatchObject({ expiresAt: at(160_000) })
})

it('lengthens nothing', async () => {
  const { node, id } = await changed({ maxLifetimeSeconds: 7200 }, { maxInactiveSeconds: 0 })
  expect(await node.access(id)).toMatchObject({ maxInactiveSeconds: 1800, maxLifetimeSeconds: 7200 })
})

it('counts a new lifetime from the creation', async () => {
  const { node, id } = await changed({}, { maxLifetimeSeconds: 150 }, { maxInactiveSeconds: 0 })
  expect(await node.update(id, { set: { a: 1 } })).toMatchObject({ expiresAt: at(150_000) })
})

it.each(['get', 'access'])('ends a session that is older than a new lifetime, at a %s', async (use) => {
  const { node, id, handle } = await changed({}, { maxLifetimeSeconds: 50 })
  expect(await node[use](id)).toBeNull()
  expect((await node.history({ handle })).events.at(-1)).toMatchObject({
    type: 'expired',
    reason: 'lifetime',
  })
})
