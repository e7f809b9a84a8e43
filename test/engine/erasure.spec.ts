import { hash } from 'node:crypto'
import { join } from 'node:path'
import { jest } from '@jest/globals'
import { decodeEntry, decodeErasure } from '#codec'
import type { Sessions } from '#contract'
import type { Topic } from '#log'
import { ErasureList, listSnapshots, scan } from '#projections'
import type { Scope } from '#settings'
import { filesIn, Person } from '../support/person.js'
import { eventually } from '../support/processes.js'
import { at, code, oneNode, START, times, twoNodes, until, type Rig } from './rig.js'

const ALL = { limit: 1000 }
const told = async (sessions: Sessions, query = {}) => (await sessions.history({ ...ALL, ...query })).events
const sha256 = (key: string) => hash('sha256', key)

async function take<T>(stream: AsyncIterable<T>, count: number) {
  const events: T[] = []
  for await (const event of stream) if (events.push(event) === count) break
  return events
}

async function now(sessions: Sessions) {
  const stream = sessions.events({ type: 'created' })
  await stream.ready
  await sessions.create()
  return (await take(stream, 1))[0]!.cursor
}

/** Fails the appends to a topic after so many, until the function that this gives is called. */
function failAppends({ source }: Rig, topic: 'events' | 'manifests', after: number) {
  const prototype: Topic = Object.getPrototypeOf(source[topic])
  const { append } = prototype
  const spy = jest.spyOn(prototype, 'append').mockImplementation(function (this: Topic, partition, records) {
    const fails =
      this.name === source[topic].name && decodeEntry(records[0]).kind === 'erasure' && after-- <= 0
    return fails ? Promise.reject(new Error('the broker is away')) : append.call(this, partition, records)
  })
  return () => spy.mockRestore()
}

afterEach(() => jest.restoreAllMocks())

it('ends and erases every session that a principal has had, and keeps their events', async () => {
  const { rig, a, b } = await twoNodes({ historySeconds: 86_400 })
  const live = await a.create({ attributes: { 'ada-cart': 'before the login' } })
  await a.update(live.id, { principal: 'ada', authType: 'ada-password', notes: { device: 'ada-phone' } })
  const ended = await a.create({ principal: 'ada', attributes: { city: 'ada-town' } })
  await a.invalidate(ended.id)
  const left = await a.create({ principal: 'ada' })
  await a.update(left.id, { principal: null })
  const other = await a.create({ principal: 'bob', attributes: { city: 'bob-town' } })
  const elsewhere = await a.as('other').create({ principal: 'ada' })
  const before = await told(b)
  await rig.scavenger()
  await until(async () => (await a.cluster()).trims)

  expect(await a.erase({ principal: 'ada' })).toEqual({
    erased: 3,
    shared: 0,
    logClearAt: at(1.25 * 86_400_000 + 60_000),
  })

  for (const node of [a, b, await rig.node()]) {
    const events = await told(node)
    expect(JSON.stringify(events)).not.toMatch(/"ada|before the login/)
    expect(events.filter(({ erased }) => !erased)).toEqual(
      before.filter(({ handle }) => handle === other.handle),
    )
    for (const { eventId, type, at, handle, version } of before)
      expect(events).toContainEqual(expect.objectContaining({ eventId, type, at, handle, version }))
    expect(await told(node, { principal: 'ada' })).toEqual([])
    for (const { eventId } of before.filter(({ handle }) => handle === live.handle)) {
      const { principal, authType, attributes, notes, erased } = (await node.inspect(live.handle, {
        eventId,
      }))!
      expect([principal, authType, attributes, notes, erased]).toEqual([null, null, {}, {}, true])
    }
    expect([await node.get(live.id), await node.get(left.id)]).toEqual([null, null])
    expect(await node.as('other').get(elsewhere.id)).toMatchObject({ principal: 'ada' })
  }
  expect(await b.erase({ principal: 'ada' })).toMatchObject({ erased: 0 })
  expect(await b.erase({ handle: ended.handle })).toMatchObject({ erased: 0 })
  expect(await b.erase({ handle: elsewhere.handle })).toMatchObject({ erased: 0 })

  await a.create({ principal: 'ada', attributes: { city: 'new-town' } })
  expect(await told(b, { principal: 'ada', type: 'attributeSet' })).toMatchObject([{ value: 'new-town' }])
})

it('spares the other sessions that have had the same id, unless it is given their handle', async () => {
  const { rig, node } = await oneNode({ tombstoneAfterSeconds: 0 })
  await rig.scavenger()
  let handle = ''
  for (const principal of ['bob', 'ada', 'cy']) {
    await node.invalidate('shared')
    ;({ handle } = await until(() => node.create({ id: 'shared', principal }).catch(() => {})))
  }
  const logins = async () =>
    (await told(node, { type: 'principalChanged' })).map(({ principal }) => principal)

  expect(await node.erase({ principal: 'ada' })).toMatchObject({ erased: 1 })
  expect(await logins()).toEqual(['bob', null, 'cy'])
  expect(await node.get('shared')).toMatchObject({ principal: 'cy' })
  expect(await node.erase({ handle })).toMatchObject({ erased: 2 })
  expect(await logins()).toEqual([null, null, null])
})

it('finds a live session whose login is older than the history', async () => {
  const { rig, node } = await oneNode({ historySeconds: 60, maxInactiveSeconds: 0 })
  const { id, handle } = await node.create({ principal: 'ada', attributes: { city: 'ada-town' } })
  rig.now += 120_000
  await node.close()
  const later = await rig.node({ dataDir: node.dataDir })
  rig.now += 1000

  expect(await later.erase({ principal: 'ada' })).toMatchObject({ erased: 1 })
  expect(await later.get(id)).toBeNull()
  expect(await later.inspect(handle, { at: at(120_500) })).toMatchObject({ principal: null, erased: true })
})

it('finds the sessions that have left the history while the log still holds them', async () => {
  const { rig, node } = await oneNode({ partitions: 1, historySeconds: 60, maxInactiveSeconds: 0 })
  const [ended, left, named, other] = await times(4, (n) =>
    node.create({ principal: n < 2 ? 'Ada Lee' : 'Bob Lee' }),
  )
  await Promise.all([ended, named, other].map(({ id }) => node.invalidate(id)))
  await node.update(left.id, { principal: null })
  const stream = node.events()
  await stream.ready
  await node.create()
  await node.create()
  const [{ cursor }] = await take(stream, 1)
  await node.history()
  await node.close()
  rig.now += 120_000
  const later = await rig.node({ dataDir: node.dataDir })
  await eventually(() =>
    expect(later.events({ after: cursor }).ready).rejects.toMatchObject(code('CURSOR_EXPIRED')),
  )

  expect(await later.erase({ principal: 'Ada Lee' })).toMatchObject({ erased: 2 })
  expect(await later.erase({ handle: named.handle })).toMatchObject({ erased: 1 })
  expect(await later.erase({ principal: 'Ada Lee' })).toMatchObject({ erased: 0 })

  // It is by this list that a replay and a backup leave a commit's content out.
  const list = new ErasureList(rig.source.manifests, 0)
  await list.refresh()
  const shown = []
  for (const record of await rig.records()) {
    if (/ Lee/.test(String(record.value)) && !list.covers(String(record.key), record.offset))
      shown.push(String(record.key))
  }
  expect(shown).toEqual([other.handle])
})

it("is gone from the log, its snapshots and its files by logClearAt, under a scavenger's own schedule", async () => {
  const { rig, node } = await oneNode({ partitions: 1, historySeconds: 1000, maxInactiveSeconds: 0 })
  const [ada, bob] = [new Person(), new Person()]
  const snapshots = async () => (await listSnapshots(rig.source, 0)).length
  const logFiles = () => filesIn(join(rig.folder, 'log'))
  for (const person of [ada, bob]) await person.begin(node)
  await ada.goOn(node)
  rig.now += 250_000
  await rig.scavenger()
  await until(async () => (await snapshots()) === 1)
  expect(ada.foundIn(await logFiles())).toEqual(ada.words)

  await until(async () => (await node.cluster()).trims)
  const { logClearAt } = await node.erase({ principal: ada.name })
  rig.now += 250_000
  await until(async () => (await snapshots()) === 2)
  rig.now = Date.parse(logClearAt!) - 60_000
  await eventually(async () => expect(ada.foundIn(await logFiles())).toEqual([]), 60_000)
  let kept = ''
  for await (const { value } of scan(rig.source.snapshots, 0)) kept += value!.toString('latin1')
  expect([ada.foundIn(kept), bob.foundIn(kept)]).toEqual([[], bob.words])
}, 120_000)

it('shows nothing on a node that has yet to fold the erasure, even to a local read', async () => {
  const { a, b } = await twoNodes()
  const after = await now(b)
  const { handle } = await a.create({ principal: 'ada', attributes: { city: 'ada-town' } })
  expect(JSON.stringify(await told(b))).toContain('ada-town')
  b.line.lag('events')
  await a.erase({ handle })
  const erased = ['created', 'principalChanged', 'attributeSet'].map((type) => ({ type, erased: true }))
  for (const events of [
    await told(b, { handle, consistency: 'local' }),
    await take(b.events({ after }), 3),
  ]) {
    expect(events).toMatchObject(erased)
    expect(JSON.stringify(events)).not.toMatch(/"ada/)
  }
})

it('tells only the listeners that name it, live and from an old cursor on a new node', async () => {
  const keys = [
    { name: 'privacy', sha256: sha256('key'), scopes: ['sessions', 'admin', 'audit', 'events'] as Scope[] },
  ]
  const { rig, node } = await oneNode({ applications: { default: { keys } } })
  const after = await now(node)
  const { handle } = await node.create({ principal: 'ada' })
  const listener = node.events({ type: 'erased' })
  await listener.ready
  await node.withKey('key').erase({ principal: 'ada' })
  const last = await node.create()

  const [event] = await take(listener, 1)
  expect(event).toEqual({
    ...{ type: 'erased', handle, actor: 'privacy', at: at(0), application: 'default', principal: null },
    ...{ seq: 2, version: 1, erased: true, eventId: expect.any(String), cursor: expect.any(String) },
  })
  const written = []
  for (const topic of [rig.source.manifests, rig.source.events])
    for (const partition of [0, 1])
      for await (const { value } of scan(topic, partition)) written.push(decodeErasure(value))
  const offsets = { from: expect.any(Number), through: expect.any(Number), seq: 2, version: 1 }
  const record = { handle, application: 'default', actor: 'privacy', at: START, ...offsets }
  expect(written.filter(Boolean)).toEqual(
    [null, expect.any(Number), null].map((announcedAt) => ({ ...record, announcedAt })),
  )

  const fresh = await rig.node()
  expect(await take(fresh.events({ type: 'erased', after }), 1)).toEqual([
    { ...event, cursor: expect.any(String) },
  ])
  const all = await take(fresh.events({ after }), 4)
  expect(all.map(({ type }) => type).sort()).toEqual([
    'created',
    'created',
    'invalidated',
    'principalChanged',
  ])
  expect(all.map((each) => each.handle)).toContain(last.handle)
})

it('tells a group that names it, though no member was running', async () => {
  const { a, b } = await twoNodes()
  const options = { group: 'copies', type: 'erased' } as const
  const first = a.events(options)
  await first.ready
  await first.close()
  const handles = (await times(4, () => a.create({ principal: 'ada' }))).map(({ handle }) => handle)
  await a.erase({ principal: 'ada' })
  expect((await take(b.events(options), 4)).map(({ handle }) => handle).sort()).toEqual(handles.sort())
})

it.each([
  ['before it is listed', 'manifests', 0, 1],
  ['before listeners are told', 'events', 0, 0],
  ['before the list says that they were', 'manifests', 1, 0],
] as const)(
  'is finished by a repeat on another node, after a failure %s',
  async (_, topic, appends, erased) => {
    const { rig, a, b } = await twoNodes()
    const after = await now(b)
    const { handle } = await a.create({ principal: 'ada' })
    const mend = failAppends(rig, topic, appends)
    await expect(a.erase({ principal: 'ada' }, { timeoutMs: 700 })).rejects.toMatchObject(
      code('OUTCOME_UNKNOWN', 'broker is away'),
    )
    await a.close()
    mend()

    expect(await b.erase({ principal: 'ada' })).toMatchObject({ erased })
    expect(JSON.stringify(await told(b))).not.toContain('"ada"')
    expect(await take(b.events({ type: 'erased', after }), 1)).toMatchObject([{ handle }])
  },
)

it('is announced by a scavenger if nobody repeats it', async () => {
  const { rig, node } = await oneNode({ partitions: 1 })
  const after = await now(node)
  const { handle } = await node.create({ principal: 'ada' })
  const mend = failAppends(rig, 'events', 0)
  await expect(node.erase({ handle }, { timeoutMs: 500 })).rejects.toMatchObject(code('OUTCOME_UNKNOWN'))
  await node.close()
  mend()
  rig.now += 30_000
  await rig.scavenger()
  expect(await take((await rig.node()).events({ type: 'erased', after }), 1)).toMatchObject([{ handle }])
})

it('goes on through as many calls as a large erasure needs', async () => {
  const { node } = await oneNode()
  await times(700, () => node.create({ principal: 'ada' }))
  expect(await node.erase({ principal: 'ada' }, { timeoutMs: 1500 })).toMatchObject({ erased: 700 })
  expect([await node.count(), await told(node, { principal: 'ada' })]).toEqual([0, []])
})

it('needs both scopes, and exactly one of a principal and a handle', async () => {
  const keys = (['admin', 'audit'] as const).map((name) => ({ name, sha256: sha256(name), scopes: [name] }))
  const { node } = await oneNode({ applications: { default: { keys } } })
  const { id, handle } = await node.create({ principal: 'ada' })

  await expect(node.withKey('admin').erase({ handle })).rejects.toMatchObject(code('FORBIDDEN', '"audit"'))
  await expect(node.withKey('audit').erase({ handle })).rejects.toMatchObject(code('FORBIDDEN', '"admin"'))
  for (const target of [
    {},
    { principal: undefined },
    { principal: 'ada', handle },
    { principal: '' },
    { handle: 'x' },
    { handle, all: true },
  ]) {
    const calls = [
      node.erase(target as never),
      node.engine.call(node.engine.trusted('default'), 'erase', target),
    ]
    for (const { reason } of (await Promise.allSettled(calls)) as PromiseRejectedResult[])
      expect(reason).toMatchObject(code('INVALID_REQUEST'))
  }
  expect(await node.get(id)).not.toBeNull()
})

it('reads the list from its start again if the log is replaced while it is doing so', async () => {
  const { manifests } = (await oneNode()).rig.source
  const range = jest.fn((partition: number) => manifests.range(partition))
  const list = new ErasureList(
    Object.assign(Object.create(manifests), { range, reader: () => manifests.reader() }),
    0,
  )
  list.distrust()
  range.mockImplementationOnce((partition) => (list.distrust(), manifests.range(partition)))
  await list.refresh()
  expect(list.isCurrent).toBe(false)

  range.mockClear()
  await list.refresh()
  expect(range).toHaveBeenCalled()
})
