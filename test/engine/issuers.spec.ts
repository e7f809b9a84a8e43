// Two providers have given the id 123 to different people.
import { ISSUER_NOTE, type Sessions } from '#contract'
import { code, oneNode, times, twoNodes, until } from './rig.js'

const principal = '123'
const login = (issuer?: string) => ({ principal, notes: issuer ? { [ISSUER_NOTE]: issuer } : {} })
const ambiguous = code('INVALID_REQUEST', /more than one provider .*"(hub|lab)\.example".* "issuer"/)
const warning = expect.stringContaining('call again with the issuer "none"')
const namedIn = async (sessions: Sessions) => {
  const { events } = await sessions.history({ principal, type: 'principalChanged', limit: 1000 })
  return [...new Set(events.map(({ handle }) => handle))].sort()
}

async function namesakes(settings = {}) {
  const { rig, node } = await oneNode(settings)
  const [hub, lab, own] = [
    await node.create(login('hub.example')),
    await node.create(),
    await node.create(login()),
  ]
  await node.update(lab.id, login('https://lab.example'))
  const live = async () => (await Promise.all([hub, lab, own].map(({ id }) => node.get(id)))).map(Boolean)
  return { rig, node, hub, lab, own, live }
}

it("selects one provider's user, with the logins that name no provider", async () => {
  const { node, live } = await namesakes()
  expect(await node.count({ principal })).toBe(3)
  expect(await node.count({ principal, issuer: 'lab.example' })).toBe(2)
  expect(await node.revoke({ principal, issuer: 'https://hub.example' })).toEqual({ ended: 2 })
  expect(await live()).toEqual([false, true, false])
})

it('refuses an issuer without a principal', async () => {
  const { node, hub } = await namesakes()
  const refusal = code('INVALID_REQUEST', '"issuer" needs "principal"')
  await expect(node.revoke({ all: true, issuer: 'hub.example' })).rejects.toMatchObject(refusal)
  await expect(node.erase({ handle: hub.handle, issuer: 'lab.example' } as never)).rejects.toMatchObject(
    refusal,
  )
})

it('says who gave the principal of a login that it verifies', async () => {
  const { node, lab, own } = await namesakes()
  expect(await node.verify(lab.id)).toMatchObject({ principal, issuer: 'lab.example' })
  expect(await node.verify(own.id)).not.toHaveProperty('issuer')
})

it('amends neither user until it is told which', async () => {
  const { node, hub, lab, own } = await namesakes()
  const promotion = { set: { role: 'admin' } }
  await expect(node.amend({ principal }, promotion)).rejects.toMatchObject(ambiguous)
  expect(await node.count({ attribute: 'role', value: 'admin' })).toBe(0)
  expect(await node.amend({ principal, issuer: 'lab.example' }, promotion)).toEqual({ amended: 1, warning })
  expect(await node.amend({ principal, issuer: 'none' }, { set: { role: 'guest' } })).toEqual({ amended: 1 })
  const one = { principal, issuer: 'lab.example', handle: own.handle }
  expect(await node.amend(one, promotion)).toEqual({ amended: 0, warning })
  const roles = [hub, lab, own].map(async ({ id }) => (await node.get(id))!.attributes.role)
  expect(await Promise.all(roles)).toEqual([undefined, 'admin', 'guest'])
})

it("takes a login that names no provider for somebody else's, except to end it", async () => {
  const { node } = await oneNode()
  const issuer = `login.example/${'0'.repeat(100)}`
  const [named, own] = [await node.create(login(issuer)), await node.create(login())]
  for (const refused of [() => node.amend({ principal }, { set: { a: 1 } }), () => node.erase({ principal })])
    await expect(refused()).rejects.toMatchObject({
      message: expect.stringContaining(issuer),
      issuers: expect.arrayContaining([issuer, 'none']),
    })
  expect(await node.erase({ principal, issuer: 'misspelt.example' })).toMatchObject({ erased: 0 })
  for (const { id, handle } of [named, own]) expect(await node.devices(id)).toMatchObject([{ handle }])
  expect(await node.logoutOthers(named.id)).toEqual({ ended: 1 })
})

it('erases a session that both users were logged in to for either, and says that it was shared', async () => {
  const { node } = await oneNode()
  const { id } = await node.create(login('hub.example'))
  await node.update(id, { ...login('lab.example'), authType: 'second' })
  expect(await node.erase({ principal, issuer: 'hub.example' })).toMatchObject({ erased: 1, shared: 1 })
})

it.each([
  ['noted', undefined, 'hub.example', 0],
  ['changed', 'lab.example', 'hub.example', 1],
  ['removed', 'hub.example', undefined, 1],
])('erases by a provider that was %s after the login', async (_, before, after, shared) => {
  const { node } = await oneNode()
  const { id } = await node.create(login(before))
  await node.update(id, { notes: { [ISSUER_NOTE]: after } })
  expect(await node.erase({ principal, issuer: after ?? 'none' })).toMatchObject({ erased: 1, shared })
  expect([await node.get(id), await namedIn(node)]).toEqual([null, []])
})

it('erases by a provider that was noted before the login', async () => {
  const { node } = await oneNode()
  const { id } = await node.create()
  await node.update(id, { notes: { [ISSUER_NOTE]: 'hub.example' } })
  await node.update(id, { principal })
  expect(await node.erase({ principal, issuer: 'hub.example' })).toMatchObject({ erased: 1, shared: 0 })
})

it("follows a session's link no further than a namesake's", async () => {
  const { node } = await oneNode()
  const first = await node.create(login('hub.example'))
  const { handle } = await node.create({ ...login('lab.example'), replaces: first.id })
  expect(await node.erase({ handle })).toMatchObject({ erased: 1 })
  expect(await namedIn(node)).toEqual([first.handle])
})

it.each([
  ['in the clear', {}],
  ['encrypted', { encryptionKeys: `one:${Buffer.alloc(32, 1).toString('base64')}` }],
])('erases neither user until it is told which, with notes %s', async (_, settings) => {
  const { node, hub, lab, live } = await namesakes(settings)
  await node.invalidate(lab.id)
  for (const dryRun of [true, false])
    await expect(node.erase({ principal }, { dryRun })).rejects.toMatchObject(ambiguous)
  expect([await live(), (await namedIn(node)).length]).toEqual([[true, false, true], 3])

  const left = { erased: 1, warning }
  expect(await node.erase({ principal, issuer: 'lab.example' })).toMatchObject(left)
  expect(await live()).toEqual([true, false, true])
  expect(await node.erase({ principal, issuer: 'none' })).toMatchObject({ erased: 1 })
  expect([await live(), await namedIn(node)]).toEqual([[true, false, false], [hub.handle]])
  expect(await node.erase({ principal })).toMatchObject({ erased: 1 })
})

it('knows the provider of a login that is older than the history', async () => {
  const { rig, node, lab } = await namesakes({ historySeconds: 60, maxInactiveSeconds: 0 })
  rig.now += 3_600_000
  await node.update(lab.id, { set: { seen: true } })
  await until(async () => (await namedIn(node)).length === 0)
  await expect(node.erase({ principal })).rejects.toMatchObject(ambiguous)
})

it('erases nothing, though it meets the second provider only after several calls', async () => {
  const { rig, a, b } = await twoNodes()
  await times(600, () => a.create(login('hub.example')))
  rig.now += 1000
  await a.create(login('lab.example'))
  await b.history({ principal })

  const caller = b.engine.trusted('default')
  let calls = 0
  const erase = (after?: string) =>
    b.engine.call(caller, 'erase', { principal, after, timeoutMs: 10 + calls++ }).catch((error) => {
      if (error.code !== 'UNAVAILABLE') throw error
      return erase(error.progress?.next ?? after)
    })
  await expect(erase()).rejects.toMatchObject(ambiguous)
  expect([calls > 1, await b.count({ principal })]).toEqual([true, 601])
})
