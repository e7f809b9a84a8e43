import { hash } from 'node:crypto'
import { jest } from '@jest/globals'
import { Call } from '../../libs/engine/src/calls/call.js'
import { code, oneNode, times, twoNodes } from './rig.js'

const key = (name: string, scopes: string[]) => ({ name, sha256: hash('sha256', name), scopes })

it('is no access, and names the key in the commit that it makes', async () => {
  const keys = [key('support', ['admin']), key('web', ['sessions'])] as never
  const { rig, node } = await oneNode({ applications: { default: { keys } } })
  const { id, handle, expiresAt, accessedAt } = await node.create({ principal: 'ada' })
  rig.now += 600_000
  const demote = (name: string) => node.withKey(name).amend({ principal: 'ada' }, { set: { role: 'reader' } })

  await expect(demote('web')).rejects.toMatchObject(code('FORBIDDEN', /admin/))
  expect([await demote('support'), await demote('support')]).toEqual([{ amended: 1 }, { amended: 0 }])
  expect(await node.get(id)).toMatchObject({ expiresAt, accessedAt, isNew: true })
  expect((await node.history({ handle })).events.filter(({ seq }) => seq > 1)).toMatchObject([
    { seq: 2, type: 'attributeSet', name: 'role', actor: 'support', amended: true },
  ])
})

it("spares overdue sessions and another application's", async () => {
  const { rig, node } = await oneNode()
  await node.create({ principal: 'ada', maxInactiveSeconds: 1 })
  await node.as('other').create({ principal: 'ada' })
  rig.now += 5000
  expect(await node.amend({ all: true }, { set: { a: 1 } })).toEqual({ amended: 0 })
})

it('goes on past a session that refuses the change, and says so', async () => {
  const { node } = await oneNode()
  const [odd, ...others] = await Promise.all(['x', 1, 1].map((n) => node.create({ attributes: { n } })))
  await expect(node.amend({ all: true }, { increment: { n: 1 } })).rejects.toMatchObject(
    code('INVALID_REQUEST', new RegExp(`2 sessions were amended, and 1 refused.*${odd!.handle}`)),
  )
  for (const { id } of others) expect((await node.get(id))!.attributes).toEqual({ n: 2 })
})

describe('in several calls, over minutes and nodes', () => {
  afterEach(() => jest.restoreAllMocks())

  /** Makes a first call that stops early, lets every session forget it, and makes the others on another node. */
  async function amendSlowly(first: object) {
    const { rig, a, b } = await twoNodes()
    const sessions = await times(60, () => a.create({ attributes: { n: 0 } }))
    const request = { all: true, increment: { n: 1 }, commandId: 'once', ...first }
    const shortOfTime = jest.spyOn(Call.prototype, 'remainingMs', 'get').mockReturnValue(0.001)
    const { progress } = await a.engine
      .call(a.engine.trusted('default'), 'amend', request)
      .catch((error) => error)
    shortOfTime.mockRestore()
    rig.now += 120_000
    await Promise.all(sessions.map(({ id }) => a.update(id, { set: { seen: true } })))

    const options = { commandId: 'once', after: progress.next }
    const outcome = await b.amend({ all: true }, { increment: { n: 1 } }, options).catch((error) => error)
    return { outcome, values: new Set((await b.find()).sessions.map(({ attributes }) => attributes.n)) }
  }

  it('reaches each session once', async () => {
    expect(await amendSlowly({})).toEqual({ outcome: { amended: 60 }, values: new Set([1]) })
  })

  it('stops rather than risk a second change, if a lost attempt may have gone further', async () => {
    const { outcome } = await amendSlowly({ elapsedMs: 100 })
    expect(outcome).toMatchObject(code('OUTCOME_UNKNOWN', 'no longer remembers'))
  })
})
