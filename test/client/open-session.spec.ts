import { OpenSession } from '../../libs/client/src/nest/open-session.js'
import { oneNode } from '../engine/rig.js'

describe("a request's increments", () => {
  it.each<[string, number, (session: OpenSession) => unknown]>([
    ['follow an assignment', 7, (session) => ((session.attributes.n = 5), session.increment('n', 2))],
    ['follow a removal', 2, (session) => (delete session.attributes.n, session.increment('n', 2))],
    ['give way to a later assignment', 0, (session) => (session.increment('n'), (session.attributes.n = 0))],
  ])('%s, in a new session and a stored one', async (_name, expected, handle) => {
    const { node } = await oneNode()
    const stored = await node.create({ attributes: { n: 40 } })
    for (const found of [undefined, { id: stored.id, session: stored }]) {
      const session = new OpenSession(node, { sessions: node }, found)
      handle(session)
      await session.save()
      expect([session.attributes.n, (await node.get(session.id!))!.attributes.n]).toEqual([
        expected,
        expected,
      ])
    }
  })

  it('add to what was loaded when a login has to begin a new session', async () => {
    const { node } = await oneNode()
    const stored = await node.create({ attributes: { n: 40 } })
    const session = new OpenSession(node, { sessions: node }, { id: stored.id, session: stored })
    await node.renewId(stored.id)
    session.login('ada')
    session.increment('n')
    await session.save()
    expect((await node.get(session.id!))!.attributes).toEqual({ n: 41 })
  })
})
