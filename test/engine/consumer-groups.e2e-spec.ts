import { hash } from 'node:crypto'
import { sleep } from '#async'
import type { Sessions } from '#contract'
import { SessionNode } from '#engine'
import { LocalSessions, runProjection } from '#in-process'
import { upTo } from '#projections'
import { parseSettings, type SettingsInput } from '#settings'
import { startRelay } from '../../apps/cli/src/tools/index.js'
import { brokers, describeKafka, silent, uniquePrefix } from '../support/kafka.js'
import { eventually, stopAll, tempFolder } from '../support/processes.js'
import { trimNow, withNode } from '../tools/support.js'

const HISTORY_SECONDS = 30 * 86_400
const keyOf = (name: string, scopes = ['admin', 'sessions', 'events']) => ({
  name,
  scopes,
  sha256: hash('sha256', name),
})
const APPLICATIONS = {
  shop: { keys: [keyOf('shop'), keyOf('reader', ['events'])] },
  'shop.eu': { keys: [keyOf('shop.eu')] },
  default: { keys: [keyOf('operator')] },
}

let place: SettingsInput
let aheadMs: number
let node: SessionNode
beforeEach(() => void (aheadMs = 0))
afterEach(() => node.close())
afterAll(stopAll)

async function open() {
  const settings = parseSettings({ ...place, applications: APPLICATIONS } as SettingsInput)
  const now = () => Date.now() + aheadMs
  node = await SessionNode.open(settings, { logger: silent, role: 'api', now })
  await node.ready()
  return as('shop')
}

const as = (key: string): Sessions => new LocalSessions(node, node.authenticate(key))
const namesFor = async (key: string) => (await as(key).groups()).groups.map(({ name }) => name)

/** Joins a group of listeners and leaves it, with the values that it heard up to the last. */
async function listen(sessions: Sessions, group: string, last?: number) {
  const stream = sessions.events({ group, type: 'attributeSet' })
  const values: unknown[] = []
  await stream.ready
  if (last !== undefined)
    for await (const { value } of stream) if (values.push(value) && value === last) break
  await stream.close()
  return values
}

async function project(group: string, more: object = {}) {
  const values: unknown[] = []
  const onEvent = ({ value }: { value?: unknown }) => values.push(value)
  const projection = await runProjection({
    ...place,
    group,
    type: 'attributeSet',
    logger: silent,
    onEvent,
    ...more,
  })
  await projection.caughtUp()
  await projection.close()
  return values
}

function onEitherLog() {
  it('gives no event to a member that would pass over it, and tells one whose types the others lack', async () => {
    const shop = await open()
    const errors: string[] = []
    const heard: string[] = []
    const join = (type) => {
      const stream = shop.events({
        group: 'mixed',
        type,
        onError: ({ message }) => void errors.push(message),
      })
      const hearing = async () => {
        for await (const event of stream) heard.push(event.type)
      }
      return (void hearing(), stream)
    }
    const count = (type: string) => heard.filter((each) => each === type).length
    const narrow = join('created')
    await narrow.ready
    const wide = join(['created', 'invalidated'])
    await wide.ready
    const other = join('passivated')
    await eventually(() => errors.some((each) => each.includes('do not listen to passivated')))

    await Promise.all(upTo(24).map(async () => shop.invalidate((await shop.create()).id)))
    await eventually(() => count('created') >= 24 && count('invalidated') >= 24)
    await Promise.all([narrow.close(), wide.close()])
    await other.ready
    await other.close()
  })

  it('show their members, lag and time left, also as metrics', async () => {
    const shop = await open()
    const stream = shop.events({ group: 'carts' })
    await stream.ready
    const group = { name: 'listeners.carts', kind: 'listeners', application: 'shop' }
    expect(await shop.groups()).toEqual({
      groups: [{ ...group, members: 1, lag: 0, secondsLeft: HISTORY_SECONDS }],
      next: null,
      warnings: [],
    })
    const inUse = {
      code: 'GROUP_IN_USE',
      message: expect.stringContaining('"listeners.carts" has 1 member:'),
    }
    await expect(shop.resetGroup(group.name, { to: 'now' })).rejects.toMatchObject(inUse)
    await expect(shop.deleteGroup(group.name)).rejects.toMatchObject(inUse)
    await stream.close()

    for (let n = 0; n < 3; n++) await shop.create({ maxInactiveSeconds: 0 })
    await listen(as('shop.eu'), 'carts')
    aheadMs = 3_600_000
    // Each of these reads appends a barrier on Kafka, as an idle node does every few seconds.
    await shop.count({}, { consistency: 'strict' })
    const [stopped] = (await shop.groups()).groups
    expect(stopped).toMatchObject({ members: 0, lag: 3 })
    expect(Math.round((HISTORY_SECONDS - stopped!.secondsLeft) / 3600)).toBe(1)

    const text = await eventually(async () => {
      const text = await node.metrics()
      return text.includes('sojourn_group_lag_records{group="listeners.carts"} 3\n') && text
    })
    expect(text).toContain('sojourn_group_members{group="listeners.carts"} 0\n')
    expect(text).toMatch(/^sojourn_group_seconds_left{group="listeners.carts"} 2588\d{3}$/m)
    expect(text).not.toContain('shop')

    aheadMs += HISTORY_SECONDS * 1000
    expect((await shop.groups()).groups).toMatchObject([{ secondsLeft: 0 }])
  })

  it('of listeners go on from where they were reset to, or afresh once deleted', async () => {
    const shop = await open()
    const { id } = await shop.create()
    const set = (n: number) => shop.update(id, { set: { n } })
    await set(1)
    await sleep(5)
    const between = new Date().toISOString()
    await set(2)
    await listen(shop, 'g')

    expect((await shop.resetGroup('listeners.g', { to: 'beginning' })).lag).toBeGreaterThanOrEqual(3)
    expect(await listen(shop, 'g', 2)).toEqual([1, 2])
    await shop.resetGroup('listeners.g', { to: between })
    expect(await listen(shop, 'g', 2)).toEqual([2])
    expect(await shop.resetGroup('listeners.g', { to: 'now' })).toMatchObject({ lag: 0 })
    await set(3)
    expect(await listen(shop, 'g', 3)).toEqual([3])

    for (const to of ['soon', '2001-01-01'])
      await expect(shop.resetGroup('listeners.g', { to })).rejects.toThrow('field "to"')
    expect(await shop.deleteGroup('listeners.g')).toEqual({ deleted: true })
    expect(await shop.deleteGroup('listeners.g')).toEqual({ deleted: false })
    expect(await namesFor('shop')).toEqual([])
  })

  it('of a projection that the log was trimmed past have no time left, until they are reset', async () => {
    const write = (n: number) =>
      withNode({ ...place, application: 'shop' }, async (sessions) => {
        const { id } = await sessions.create()
        await sessions.update(id, { set: { n } })
      })
    await project('p')
    await write(1)
    await trimNow(place)
    await write(2)

    await open()
    const operator = as('operator')
    expect((await operator.groups()).groups).toMatchObject([
      { name: 'projections.p', application: null, secondsLeft: 0 },
    ])
    expect((await operator.resetGroup('projections.p', { to: 'beginning' })).secondsLeft).toBeGreaterThan(0)
    await node.close()
    expect(await project('p')).toEqual([2])
  })

  it('are seen and changed only by the admin keys of their application', async () => {
    await withNode(place, (sessions) => Promise.all(upTo(20).map((n) => sessions.create({ id: `s${n}` }))))
    await project('all')
    await project('own', { application: 'shop', version: '2' })
    const relay = await startRelay(
      parseSettings(place),
      { application: 'shop', from: 'now', retentionSeconds: 60 },
      silent,
    )
    await relay.close()
    const shop = await open()
    await Promise.all([listen(shop, 'eu.a'), listen(as('shop.eu'), 'a')])

    const shops = ['listeners.eu.a', 'projections.own@2', 'relay.shop']
    expect(await Promise.all(['shop', 'shop.eu', 'operator'].map(namesFor))).toEqual([
      shops,
      ['listeners.a'],
      ['projections.all'],
    ])
    for (const [key, name] of [
      ...shops.flatMap((name) => [
        ['shop.eu', name],
        ['operator', name],
      ]),
      ['shop', 'projections.all'],
      ['operator', 'scavengers'],
      ['operator', 'listeners.shop.eu.a.4'],
    ] as [string, string][]) {
      await expect(as(key).resetGroup(name, { to: 'now' })).rejects.toMatchObject({ code: 'GROUP_NOT_FOUND' })
      expect(await as(key).deleteGroup(name)).toEqual({ deleted: false })
    }
    await expect(as('reader').groups()).rejects.toMatchObject({ code: 'FORBIDDEN' })

    const first = await shop.groups({ limit: 2 })
    const second = await shop.groups({ limit: 2, after: first.next! })
    expect([[...first.groups, ...second.groups].map(({ name }) => name), second.next]).toEqual([shops, null])
  })
}

describe('groups on the embedded log', () => {
  beforeEach(() => void (place = { dataDir: tempFolder(), partitions: 2 }))
  onEitherLog()
})

describeKafka('groups on Kafka', () => {
  beforeEach(
    () => void (place = { brokers, topicPrefix: uniquePrefix(), dataDir: tempFolder(), partitions: 2 }),
  )
  onEitherLog()
})
