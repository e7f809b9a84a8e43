// A bulk change counts every session that it changed, also if the answer to one of its attempts was lost.
import { LocalSessions } from '#in-process'
import { Rig, times, twoNodes, until } from './rig.js'

const ada = { principal: 'ada' }
const CHANGES: [string, (sessions, id: string) => Promise<object>, object][] = [
  ['revoke', (sessions) => sessions.revoke(ada), { ended: 6 }],
  ['logoutOthers', (sessions, id) => sessions.logoutOthers(id), { ended: 5 }],
  ['amend', (sessions) => sessions.amend(ada, { increment: { n: 1 } }), { amended: 6 }],
  [
    'an amend of what it selects by',
    (sessions) => sessions.amend({ attribute: 'role', value: 'admin' }, { set: { role: 'user' } }),
    { amended: 6 },
  ],
  ['erase', (sessions) => sessions.erase(ada), { erased: 6, shared: 1 }],
]

/** Gives Ada six sessions, one of which was Bob's before, and returns the id of another. */
async function fill(sessions) {
  const logins = await times(5, (n) =>
    sessions.create({ id: `session-${n}`, ...ada, attributes: { role: 'admin' } }),
  )
  const { id } = await sessions.create({ principal: 'bob', attributes: { role: 'admin' } })
  await sessions.update(id, ada)
  await sessions.create({ principal: 'eve' })
  await sessions.revoke({ principal: 'eve' })
  return logins[0].id
}

it.each(CHANGES)('counts for %s what a first attempt did through another node', async (_, change, counts) => {
  const { a, b } = await twoNodes()
  class Retrying extends LocalSessions {
    protected override async call<T>(method, request) {
      await a.engine.call(a.engine.trusted('default'), method, request)
      return super.call<T>(method, { ...request, elapsedMs: 5 })
    }
  }
  expect(await change(new Retrying(b.engine, b.engine.trusted('default')), await fill(a))).toMatchObject(
    counts,
  )
})

it.each(CHANGES)('counts for %s what a holder did whose answer was lost', async (_, change, counts) => {
  const rig = await Rig.open()
  const [near] = await Promise.all(
    ['1/2', '2/2', '2/2'].map((share, n) => rig.node({ share, address: `node:${n}` })),
  )
  await until(async () => (await near.cluster()).partitions[1].holders.length === 2)
  const id = await fill(near)
  let lost = 0
  rig.switchboard.losesAnswer = ({ procedure }) =>
    ['revokeSessions', 'amendSessions', 'eraseFound'].includes(procedure) && lost++ === 0
  expect(await change(near, id)).toMatchObject(counts)
  expect(lost).toBeGreaterThan(1)
})

it('does not count for a revoke what another command ended', async () => {
  const { a, b } = await twoNodes()
  await fill(a)
  await a.revoke(ada, { commandId: 'first' })
  const retry = (commandId: string) => b.revoke(ada, { commandId, elapsedMs: 5 } as never)
  expect([await retry('second'), await retry('first')]).toEqual([{ ended: 0 }, { ended: 6 }])
})
