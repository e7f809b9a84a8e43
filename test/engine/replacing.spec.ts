// `create({ replaces })`, and the erasures that follow its links.
import { decodeEntry } from '#codec'
import type { Sessions } from '#contract'
import { ErasureList } from '#projections'
import { eventually } from '../support/processes.js'
import { code, oneNode, Rig, times, twoNodes } from './rig.js'

const told = async (sessions: Sessions) => JSON.stringify(await sessions.history({ limit: 1000 }))

it('ends the old session as replaced, and links the new one to it, however often it is repeated', async () => {
  const { a, b } = await twoNodes()
  const old = await a.create()
  const login = (node: Sessions) =>
    node.create({ id: 'new', principal: 'ada', replaces: old.id }, { commandId: 'c' })
  const { handle } = await login(b)
  expect(await login(a)).toMatchObject({ handle, replayed: true })
  expect(await a.get(old.id)).toBeNull()
  expect((await a.history({ handle, type: 'created' })).events).toMatchObject([{ replaces: old.handle }])
  expect((await a.history({ type: 'invalidated' })).events).toMatchObject([
    { handle: old.handle, reason: 'replaced' },
  ])
})

it('leaves the old session alone if the new one is refused', async () => {
  const { node } = await oneNode()
  const [old, taken] = await times(2, () => node.create())
  await expect(node.create({ id: taken.id, replaces: old.id })).rejects.toMatchObject(code('SESSION_EXISTS'))
  await expect(node.create({ id: old.id, replaces: old.id })).rejects.toMatchObject(code('INVALID_REQUEST'))
  expect(await node.get(old.id)).not.toBeNull()
})

it('neither ends nor links a session whose id the caller does not have', async () => {
  const { node } = await oneNode()
  const { id, handle } = await node.create()
  await node.create({ replaces: `sj.${handle}.${'x'.repeat(32)}` })
  await node.as('other').create({ replaces: (await node.renewId(id)).id })
  expect(await node.count()).toBe(2)
  expect(await told(node)).not.toContain('replaces')
})

it.each(['refuse', 'end-oldest'] as const)(
  'gives the old login’s place to the new one, under %s',
  async (whenFull) => {
    const { node } = await oneNode({ sessionsPerPrincipal: { max: 2, whenFull } })
    const phone = await node.create({ principal: 'ada' })
    const old = await node.create({ principal: 'ada' })
    const next = await node.create({ principal: 'ada', replaces: old.id })
    expect((await node.find()).sessions.map(({ handle }) => handle).sort()).toEqual(
      [phone.handle, next.handle].sort(),
    )
  },
)

it('ranks a login that was moved below those that are there', async () => {
  const { node } = await oneNode({ sessionsPerPrincipal: { max: 2 } })
  const first = await node.create({ principal: 'ada', moved: true })
  const inUse = await node.create({ principal: 'ada' })
  await node.update((await node.create()).id, { principal: 'ada', moved: true })
  const { sessions } = await node.find({ principal: 'ada' })
  expect(sessions.map(({ handle }) => handle).sort()).toEqual([first.handle, inUse.handle].sort())
})

describe('an erasure', () => {
  /** Bob logs in and out, and then Ada types her address in two sessions, and logs in twice. */
  async function oneBrowser(node: Sessions) {
    let id: string | undefined
    let handle = ''
    for (const [principal, typed] of [
      [null, 'bob-before'],
      ['bob', 'bob-during'],
      [null, 'ada-first'],
      [null, 'ada-second'],
      ['ada', 'ada-during'],
      ['ada', 'ada-again'],
    ]) {
      if (id) await node.invalidate(id, { reason: 'replaced' })
      ;({ id, handle } = await node.create({ principal, attributes: { typed }, replaces: id }))
    }
    return handle
  }

  it.each(['principal', 'handle'])(
    "by %s follows the links back, up to someone else's session",
    async (by) => {
      const rig = await Rig.open({ partitions: 4 })
      const [a, b] = await times(2, (n) => rig.node({ share: `${n + 1}/2`, address: `node-${n}:1` }))
      const handle = await oneBrowser(a)
      const target = by === 'handle' ? { handle } : { principal: 'ada' }
      expect(await b.erase(target, { dryRun: true })).toMatchObject({ erased: 4, shared: 0 })
      expect(await told(a)).toContain('ada-first')
      expect(await b.erase(target)).toMatchObject({ erased: 4, shared: 0 })
      expect(await told(a)).toMatch(/^(?!.*"ada)(?=.*bob-before)(?=.*bob-during)/)
    },
  )

  it('follows links that have left the history while the log still holds them', async () => {
    const { rig, node } = await oneNode({ partitions: 1, historySeconds: 60, maxInactiveSeconds: 0 })
    await oneBrowser(node)
    const stream = node.events()
    await stream.ready
    const after = stream.cursor
    await node.create()
    await node.history()
    await node.close()
    rig.now += 120_000
    const later = await rig.node({ dataDir: node.dataDir })
    await eventually(() =>
      expect(later.events({ after }).ready).rejects.toMatchObject(code('CURSOR_EXPIRED')),
    )

    expect(await later.erase({ principal: 'ada' })).toMatchObject({ erased: 4 })
    const list = new ErasureList(rig.source.manifests, 0)
    await list.refresh()
    const shown = (await rig.records()).filter(({ key, offset }) => !list.covers(String(key), offset))
    expect(shown.map(({ value }) => value).join()).toMatch(/^(?!.*ada-)(?=.*bob-before)/s)
  })

  it('says how many of the sessions another user has been logged in to', async () => {
    const { node } = await oneNode()
    const [shared] = await times(2, () => node.create({ principal: 'ada' }))
    await node.update(shared.id, { principal: null })
    await node.update(shared.id, { principal: 'bob' })
    expect(await node.erase({ principal: 'ada' }, { dryRun: true })).toMatchObject({ erased: 2, shared: 1 })
    expect(await node.count()).toBe(2)
    expect(await node.erase({ principal: 'ada' })).toMatchObject({ erased: 2, shared: 1 })
  })

  it('says that nothing trims the log while no scavenger runs', async () => {
    const { node } = await oneNode()
    expect(await node.erase({ principal: 'ada' })).toMatchObject({
      logClearAt: null,
      warning: expect.stringContaining('nothing trims'),
    })
    expect(await node.cluster()).toMatchObject({ trims: false })
  })

  it('is announced once, though many run at a time on two nodes', async () => {
    const { rig, a, b } = await twoNodes()
    await times(100, (n) => a.create({ principal: `user-${n}` }))
    await times(100, (n) => [a, b][n % 2].erase({ principal: `user-${n}` }, { timeoutMs: 60_000 }))
    const notices = (await rig.records()).map(decodeEntry).filter(({ kind }) => kind === 'erasure')
    expect(notices.length).toBeGreaterThanOrEqual(100)
    expect(notices.length).toBeLessThan(150)
  })
})
