import { jest } from '@jest/globals'
import { deferred } from '#async'
import { type NewSession, type Sessions, SojournError } from '#contract'
import { HandlerSession } from '../../libs/integrations/src/request/handler-session.js'
import type { LoadedSession } from '../../libs/integrations/src/request/lookup.js'
import { SessionCommits } from '../../libs/integrations/src/request/session-commits.js'
import { Tickets } from '../../libs/integrations/src/request/tickets.js'
import { oneNode } from '../engine/rig.js'

/** A handler's session, with the commits that its request would hold. */
function sessionOn(node: Sessions, loaded?: LoadedSession) {
  const commits = new SessionCommits(node, {}, { ids: [], stored: loaded, otherLiveIds: [] })
  return Object.assign(new HandlerSession(commits, new Tickets(undefined)), { commits })
}

type Opened = ReturnType<typeof sessionOn>

describe("a request's increments", () => {
  it.each<[string, number, (session: Opened) => unknown]>([
    ['follow an assignment', 7, (session) => ((session.attributes.n = 5), session.increment('n', 2))],
    ['follow a removal', 2, (session) => (delete session.attributes.n, session.increment('n', 2))],
    ['give way to a later assignment', 0, (session) => (session.increment('n'), (session.attributes.n = 0))],
  ])('%s, in a new session and a stored one', async (_name, expected, handle) => {
    const { node } = await oneNode()
    const stored = await node.create({ attributes: { n: 40 } })
    for (const found of [undefined, { id: stored.id, session: stored }]) {
      const session = sessionOn(node, found)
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
    const session = sessionOn(node, { id: stored.id, session: stored })
    await node.renewId(stored.id)
    session.login('ada')
    session.increment('n')
    await session.save()
    expect((await node.get(session.id!))!.attributes).toEqual({ n: 41 })
  })
})

describe("a request's pushes", () => {
  async function cart() {
    const { node } = await oneNode()
    const { id } = await node.create({ attributes: { cart: ['tea'], seen: { pages: [] } } })
    const open = async () => sessionOn(node, { id, session: (await node.get(id))! })
    return { node, id, open }
  }

  it('stay beside those of a request that overlaps it', async () => {
    const { node, id, open } = await cart()
    const requests = [await open(), await open()]
    for (const [index, session] of requests.entries()) {
      const { cart, seen } = session.attributes as { cart: string[]; seen: { pages: number[] } }
      cart.push(`item ${index}`)
      seen.pages.push(index)
      await session.save()
      await session.save()
    }
    expect((await node.get(id))!.attributes).toEqual({
      cart: ['tea', 'item 0', 'item 1'],
      seen: { pages: [0, 1] },
    })
  })

  it('are written whole, with the rest of the commit once, if the node refuses to append', async () => {
    const { node, id, open } = await cart()
    const session = await open()
    await node.update(id, { set: { cart: 'no array' } })
    ;(session.attributes.cart as string[]).push('milk')
    session.increment('n')
    session.login('ada')
    await session.save()
    expect(await node.get(session.id!)).toMatchObject({
      principal: 'ada',
      attributes: { cart: ['tea', 'milk'], n: 1 },
    })
  })
})

describe("a request's commit", () => {
  async function loggedIn() {
    const { node } = await oneNode()
    const session = await node.create({ principal: 'ada', authType: 'password' })
    return {
      node,
      id: session.id,
      open: sessionOn(node, { id: session.id, session }),
    }
  }

  it('shows whose the session has become meanwhile, so that a login does not inherit from her', async () => {
    const { node, id, open } = await loggedIn()
    await node.update(id, { principal: 'eve', authType: 'mfa', set: { card: '4242' } })
    open.attributes.theme = 'dark'
    await open.save()
    expect([open.principal, open.authType]).toEqual(['eve', 'mfa'])
    open.login('ada')
    await open.save()
    expect((await node.get(open.id!))!.attributes).toEqual({})
  })

  it('does not send a change again whose outcome is unknown', async () => {
    const { node, id, open } = await loggedIn()
    jest.spyOn(node, 'update').mockRejectedValueOnce(new SojournError('OUTCOME_UNKNOWN', 'no answer came'))
    open.attributes.coupon = 'FREE'
    await expect(open.save()).rejects.toMatchObject({ code: 'OUTCOME_UNKNOWN' })
    open.attributes.theme = 'dark'
    await open.save()
    expect((await node.get(id))!.attributes).toEqual({ theme: 'dark' })
  })
})

async function opened(fields: NewSession) {
  const { node } = await oneNode()
  const session = await node.create(fields)
  const open = sessionOn(node, { id: session.id, session })
  const live = async () =>
    (await node.find()).sessions.map(({ principal, attributes }) => ({ principal, attributes }))
  return { node, id: session.id, open, live }
}

describe('a logout during a save', () => {
  const moments = (['renewId', 'update'] as const).flatMap((call) =>
    [0, 1, 2, 3].map((microtasks) => [microtasks, call] as const),
  )

  it.each(moments)('ends a login %i microtasks after %s has answered', async (microtasks, call) => {
    const { node, open, live } = await opened({ attributes: { n: 1 } })
    const loggedOut = deferred<void>()
    const original = node[call].bind(node) as (...args: unknown[]) => Promise<never>
    jest.spyOn(node, call).mockImplementationOnce((...args: unknown[]) => {
      const answer = original(...args)
      let moment: Promise<unknown> = answer
      for (let i = 0; i < microtasks; i++) moment = moment.then()
      void moment.then(() => loggedOut.resolve(open.logout()))
      return answer
    })
    open.login('ada')
    open.increment('n')
    await Promise.all([open.save(), loggedOut.promise])
    expect([open.id, open.principal, open.attributes]).toEqual([undefined, null, {}])
    await open.save()
    expect([await live(), open.commits.issued]).toEqual([[], null])
  })

  it('ends the renewed session although the rest of the login fails', async () => {
    const { node, open, live } = await opened({})
    jest.spyOn(node, 'update').mockRejectedValueOnce(new SojournError('UNAVAILABLE', 'no node answers'))
    open.login('ada')
    const saving = open.save().catch(() => {})
    open.logout()
    await expect(open.save()).rejects.toMatchObject({ code: 'UNAVAILABLE' })
    await saving
    expect([await live(), open.commits.issued]).toEqual([[], null])
  })

  it('leaves nothing of the session that the save creates to the next one', async () => {
    const { node } = await oneNode()
    const open = sessionOn(node)
    open.increment('n')
    const saving = open.save()
    open.logout()
    await saving
    open.attributes.theme = 'dark'
    await open.save()
    expect((await node.find()).sessions.map(({ attributes }) => attributes)).toEqual([{ theme: 'dark' }])
  })
})

describe('a logout that has failed', () => {
  async function failed() {
    const world = await opened({ principal: 'ada' })
    jest
      .spyOn(world.node, 'invalidate')
      .mockRejectedValueOnce(new SojournError('UNAVAILABLE', 'no node answers'))
    world.open.logout()
    await expect(world.open.save()).rejects.toMatchObject({ code: 'UNAVAILABLE' })
    return world
  }

  it.each<[string, string[], (open: Opened) => unknown]>([
    ['save', [], (open) => open.save()],
    ['logout', [], (open) => (open.logout(), open.commits.commit())],
    ['login', ['bob'], (open) => (open.login('bob'), open.commits.commit())],
  ])('is tried again at the next %s', async (_name, principals, retry) => {
    const { open, live } = await failed()
    await retry(open)
    expect((await live()).map(({ principal }) => principal)).toEqual(principals)
    expect(open.commits.issued).toBe(open.id ?? null)
  })

  it('leaves the caller the id of a session that was made meanwhile', async () => {
    const { node, open, live } = await failed()
    open.attributes.theme = 'dark'
    await open.commits.commit()
    await open.save()
    expect(await live()).toEqual([{ principal: null, attributes: { theme: 'dark' } }])
    expect(await node.get(open.commits.issued!)).not.toBeNull()
  })
})

it('gives no ticket for an id that a login is replacing', async () => {
  const { open } = await opened({})
  open.login('ada')
  const saving = open.save()
  expect(() => open.ticket()).toThrow(/await save\(\) first/)
  await saving
})

describe('a login to a session that has changed hands since it was loaded', () => {
  it.each([null, 'ada'])('from %s ends it, and keeps only what the commit writes', async (principal) => {
    const { node, id, open, live } = await opened({ principal, attributes: { n: 40, seen: [{}], tab: 1 } })
    await node.update(id, { principal: 'eve', set: { card: '4242' } })
    open.login('ada')
    open.attributes.role = 'reader'
    open.increment('n')
    const saving = open.save()
    open.attributes.tab = 2
    await saving
    expect(await live()).toEqual([{ principal: 'ada', attributes: { role: 'reader', n: 1 } }])
    await open.save()
    const attributes = { role: 'reader', n: 1, tab: 2 }
    expect([await live(), open.attributes]).toEqual([[{ principal: 'ada', attributes }], attributes])
    expect((await node.get(open.commits.issued!))!.principal).toBe('ada')
  })

  it('drops a value that was saved before, though JSON left a part of it out', async () => {
    const { node, id, open, live } = await opened({})
    open.attributes.form = { card: '4242', note: undefined }
    await open.save()
    await node.update(id, { principal: 'eve' })
    open.login('ada')
    await open.save()
    await open.save()
    expect(await live()).toEqual([{ principal: 'ada', attributes: {} }])
  })

  it("gives out no id of the other user's session if that cannot be ended", async () => {
    const { node, id, open } = await opened({})
    await node.update(id, { principal: 'eve' })
    jest.spyOn(node, 'invalidate').mockRejectedValueOnce(new SojournError('UNAVAILABLE', 'no node answers'))
    open.login('ada')
    await expect(open.save()).rejects.toMatchObject({ code: 'UNAVAILABLE' })
    expect([open.id, open.commits.issued, open.principal]).toEqual([undefined, undefined, null])
  })

  it('keeps it if it has become her own', async () => {
    const { node, id, open, live } = await opened({ attributes: { theme: 'dark' } })
    await node.update(id, { principal: 'ada', set: { card: '4242' } })
    open.login('ada')
    await open.save()
    expect(await live()).toEqual([{ principal: 'ada', attributes: { theme: 'dark', card: '4242' } }])
  })

  it('inherits nothing from a login of the same request that is still being saved', async () => {
    const { open, live } = await opened({})
    open.login('eve')
    const saving = open.save()
    open.attributes.card = '4242'
    open.login('ada')
    await Promise.all([saving, open.save()])
    expect(await live()).toEqual([{ principal: 'ada', attributes: {} }])
  })
})

it("ends another user's session as replaced by a login, and one that was logged out as a logout", async () => {
  const { node } = await oneNode()
  for (const logsOut of [false, true]) {
    const stored = await node.create({ principal: 'bob' })
    const session = sessionOn(node, { id: stored.id, session: stored })
    if (logsOut) session.logout()
    session.login('ada')
    await session.save()
    const [[created], ended] = await Promise.all(
      [session.handle, stored.handle].map(async (handle) => (await node.history({ handle })).events),
    )
    expect([created.replaces, ended.at(-1)!.reason]).toEqual(
      logsOut ? [undefined, 'logout'] : [stored.handle, 'replaced'],
    )
  }
})

it.each([
  ['ends its session', 'ada', null],
  ['ends nothing if the id was that of a guest, and so may be planted', null, 'ada'],
])('a logout that a parallel login has overtaken %s', async (_, principal, left) => {
  const { node } = await oneNode()
  const stored = await node.create({ principal })
  const [leaving, entering] = [1, 2].map(() => sessionOn(node, { id: stored.id, session: stored }))
  entering.login('ada')
  await entering.save()
  await node.invalidate(stored.id, { principal: 'bob' })
  expect(await node.get(entering.id!)).not.toBeNull()
  leaving.logout()
  await leaving.save()
  expect((await node.get(entering.id!))?.principal ?? null).toBe(left)
})
