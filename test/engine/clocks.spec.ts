import { sleep } from '#async'
import { at, code, Rig, times, twoNodes, until } from './rig.js'

const HOUR = 3_600_000
const YEAR = 365 * 24 * HOUR
/** Longer than the pause between two sweeps. */
const SWEEPS_MS = 1500
/** Longer than the pauses between two trims, and between two prunings of the audit trail. */
const UPKEEP_MS = 6000

describe('a clock that the other members contradict', () => {
  it('keeps a scavenger from ending anything, until it is corrected', async () => {
    const { rig, a } = await twoNodes()
    const [kept, due] = [await a.create(), await a.create({ maxInactiveSeconds: 5 })]
    const clock = { skewMs: HOUR }
    const scavenger = await rig.scavenger({ clock, ready: false })
    await until(() => scavenger.status().problem?.includes('3600 s ahead'))
    await sleep(SWEEPS_MS)
    expect(scavenger.status().ready).toBe(false)
    expect(await scavenger.metrics()).toContain('sojourn_clock_wrong 1')
    expect(await rig.story(kept.handle)).toEqual(['created'])
    expect([await a.metric('clock_wrong'), await a.count()]).toEqual([0, 2])

    clock.skewMs = 0
    rig.now += 20_000
    await until(async () => (await rig.story(due.handle)).includes('expired'))
    expect(await a.get(kept.id)).not.toBeNull()
  })

  it.each([
    [54 * 60_000, '3240 s ahead of'],
    [-54 * 60_000, '3240 s behind'],
  ])('keeps a node that starts %i ms off from answering and writing', async (skewMs, distance) => {
    const { rig, a } = await twoNodes()
    const { id, handle } = await a.create()
    const wrong = await rig.node({ skewMs, ready: false })
    for (const call of [wrong.get(id), wrong.access(id), wrong.create(), wrong.revoke({ handle })].map(
      (each) => each.catch((error) => error),
    ))
      expect(await call).toMatchObject(code('UNAVAILABLE', distance))
    expect(wrong.engine.status()).toMatchObject({ ready: false, problem: expect.stringContaining(distance) })
    expect([await rig.story(handle), await a.count()]).toEqual([['created'], 1])
  })

  it('is noticed before the first call after a step', async () => {
    const { rig, a } = await twoNodes()
    const clock = { skewMs: 0 }
    const node = await rig.node({ clock })
    const { id } = await node.create()
    clock.skewMs = 54 * 60_000
    await expect(node.get(id)).rejects.toMatchObject(code('UNAVAILABLE', 'ahead'))
    expect(await a.get(id)).not.toBeNull()
    clock.skewMs = 0
    expect(await node.get(id)).not.toBeNull()
  })

  it.each([HOUR, -HOUR])('is that of the newcomer, if there are only two (%i ms)', async (skewMs) => {
    const rig = await Rig.open()
    const first = await rig.node()
    const { id } = await first.create()
    const newcomer = await rig.node({ skewMs, ready: false })
    await until(() => newcomer.metric('clock_wrong'))
    await until(async () => (await first.cluster()).members.length === 2)
    expect(await first.get(id)).not.toBeNull()
  })
})

describe('a scavenger that starts before the nodes', () => {
  async function afterFullStop(skewMs: number, pauseMs: number) {
    const rig = await Rig.open()
    const first = await rig.node()
    const session = await first.create()
    await first.close()
    rig.now += pauseMs
    const scavenger = await rig.scavenger({ clock: { skewMs } })
    await sleep(SWEEPS_MS)
    expect(await rig.story(session.handle)).toEqual(['created'])
    return { rig, scavenger, session, node: await rig.node({ clock: { skewMs: 0 } }) }
  }

  it('ends nothing with a clock that is ahead, and yields to the first node', async () => {
    const { scavenger, session, node } = await afterFullStop(54 * 60_000, 0)
    await until(() => scavenger.status().problem?.includes('ahead'))
    expect(await node.get(session.id)).not.toBeNull()
  })

  it('sweeps what fell due in an outage once a node confirms the time', async () => {
    const { rig, session } = await afterFullStop(0, 54 * 60_000)
    await until(async () => (await rig.story(session.handle)).includes('expired'))
  })
})

it('a process that is alone with a clock a year behind causes no trim when it is corrected', async () => {
  const rig = await Rig.open({ partitions: 1 })
  const start = (skewMs: number) =>
    rig.node({ clock: { skewMs }, exclusive: true, dataDir: `${rig.folder}/node` })
  const first = await start(0)
  const { handle } = await first.create()
  await first.close()
  for (const skewMs of [-YEAR, 0]) {
    const node = await start(skewMs)
    await node.create()
    await sleep(UPKEEP_MS)
    await node.close()
  }
  expect(await rig.story(handle)).toEqual(['created'])
})

describe('a process that is alone', () => {
  /** A node on its own log, whose clock can be changed while it runs, or by a restart. */
  async function lone(settings = {}) {
    const rig = await Rig.open(settings)
    const clock = { skewMs: 0 }
    const start = async () => {
      const node = await rig.node({ clock, exclusive: true, dataDir: `${rig.folder}/node` })
      await until(() => node.engine.runtime.clock.skip?.to !== Infinity)
      return node
    }
    let node = await start()
    const move = async (skewMs: number, how = 'by a restart') => {
      if (how === 'by a restart') await node.close()
      clock.skewMs = skewMs
      return (node = how === 'by a restart' ? await start() : node)
    }
    return { rig, node, move }
  }
  const WAYS = ['while it runs', 'by a restart']

  it.each(WAYS.flatMap((how) => [YEAR, 54 * 60_000].map((ms) => [ms, how] as const)))(
    'cuts no session short, old or new, with a clock set %i ms back %s',
    async (ms, how) => {
      const { node: first, move } = await lone()
      const old = await first.create()
      await move(-ms, how)
      const wrong = await move(-ms, how)
      const young = await wrong.create()
      for (const { id } of [old, young]) await wrong.update(id, { set: { n: 1 } })
      const node = await move(0, how)
      for (const { id } of [old, young]) expect(await node.get(id)).toMatchObject({ attributes: { n: 1 } })
      expect((await node.history({ type: 'attributeSet' })).events).toHaveLength(2)
    },
  )

  it.each(WAYS)('ends nothing with a clock set 54 minutes ahead %s', async (how) => {
    const { node: first, move } = await lone()
    const [read, unread] = await times(2, () => first.create())
    const wrong = await move(54 * 60_000, how)
    expect(await wrong.get(read.id)).toBeNull()
    await wrong.engine.sweep()
    const node = await move(0, how)
    for (const { id } of [read, unread]) expect(await node.get(id)).not.toBeNull()
  })

  it('shows what happened under a clock far ahead as past, once that is corrected', async () => {
    const { rig, node: first, move } = await lone({ partitions: 1 })
    const old = await first.create({ maxInactiveSeconds: 0 })
    const wrong = await move(YEAR)
    await wrong.invalidate(old.id)
    const young = await wrong.create()
    rig.now += 25_000
    const node = await move(0)
    const liveAt = (ms: number) =>
      Promise.all([old, young].map(({ handle }) => node.inspect(handle, { at: at(ms) }).then(Boolean)))
    expect([await liveAt(0), await liveAt(25_000)]).toEqual([
      [true, false],
      [false, true],
    ])
    await node.create()
    expect([await liveAt(0), await liveAt(25_000)]).toEqual([
      [true, false],
      [false, true],
    ])
  })

  it('believes no time that only a short run with another wrong clock has written', async () => {
    const { node: first, move } = await lone()
    const { id } = await first.create()
    await (await move(2 * HOUR)).create()
    await (await move(YEAR)).engine.sweep()
    expect(await (await move(0)).get(id)).not.toBeNull()
  })

  it('ends what a clock far ahead made at its timeout or lifetime, however often it restarts', async () => {
    const { rig, node: first, move } = await lone()
    await first.create()
    const wrong = await move(YEAR)
    const made = [
      await wrong.create({ maxInactiveSeconds: 30 }),
      await wrong.create({ maxLifetimeSeconds: 30 }),
    ]
    await (await move(0)).create()
    await move(0)
    await until(async () => {
      rig.now += 1000
      const stories = await Promise.all(made.map(({ handle }) => rig.story(handle)))
      return stories.every((story) => story.includes('expired'))
    })
  })
})

it('members that all jump a year ahead never serve by different times', async () => {
  const rig = await Rig.open()
  const clock = { skewMs: -YEAR }
  const a = await rig.node({ clock })
  clock.skewMs = 0
  const { id } = await a.create()
  const b = await rig.node({ clock, ready: false })
  await until(() => b.engine.status().problem?.includes('ahead'))
  await expect(b.get(id)).rejects.toMatchObject(code('UNAVAILABLE', 'ahead'))
  expect(await a.get(id)).not.toBeNull()
})

describe('a process that is alone with a clock a year ahead', () => {
  it.each(['while it runs', 'from its start'])('drops nothing, %s', async (when) => {
    const rig = await Rig.open({ historySeconds: 600 })
    const clock = { skewMs: 0 }
    const options = { clock, exclusive: true, dataDir: `${rig.folder}/node` }
    let node = await rig.node(options)
    const { id } = await node.create({ principal: 'ada' })
    // A scavenger trims only to a snapshot.
    rig.now += 200_000
    await until(() => rig.logged.some((line) => line.includes('wrote a snapshot')))

    if (when === 'from its start') await node.close()
    clock.skewMs = YEAR
    if (when === 'from its start') node = await rig.node(options)
    await node.create({ principal: 'bob' })
    await Promise.allSettled([node.access(id), node.update(id, { set: { a: 1 } })])
    await sleep(UPKEEP_MS)
    clock.skewMs = 0

    await node.create({ principal: 'eve' })
    expect(await node.get(id)).toMatchObject({ principal: 'ada' })
    expect((await node.history({ type: 'created' })).events).toHaveLength(3)
    expect(rig.logged.filter((line) => line.includes('trimmed'))).toEqual([])
  })

  it('refuses what seems overdue meanwhile, and a logout then still holds', async () => {
    const rig = await Rig.open()
    const clock = { skewMs: 0 }
    const node = await rig.node({ clock, exclusive: true })
    const [read, loggedOut] = await times(2, () => node.create())
    clock.skewMs = 24 * HOUR
    expect(await node.get(read.id)).toBeNull()
    await node.invalidate(loggedOut.id)
    clock.skewMs = 0
    expect([await node.get(read.id), await node.get(loggedOut.id)]).toMatchObject([{ version: 1 }, null])
  })

  it.each(['while it runs', 'by a restart'])(
    'ends an idle session of that time, once corrected %s',
    async (how) => {
      const rig = await Rig.open()
      const clock = { skewMs: 0 }
      const options = { clock, exclusive: true, dataDir: `${rig.folder}/node` }
      await rig.node(options).then((first) => first.create().then(() => first.close()))
      clock.skewMs = YEAR
      let node = await rig.node(options)
      const [idle, used] = await times(2, () => node.create({ maxInactiveSeconds: 100 }))
      await sleep(2 * SWEEPS_MS)
      if (how === 'by a restart') await node.close()
      clock.skewMs = 0
      if (how === 'by a restart') node = await rig.node(options)
      await sleep(2 * SWEEPS_MS)

      rig.now += 60_000
      await node.access(used.id)
      rig.now += 60_000
      await until(async () => (await rig.story(idle.handle)).includes('expired'))
      expect(await node.get(used.id)).not.toBeNull()
    },
  )

  it('dates what follows the correction rightly, in a session of that time too', async () => {
    const rig = await Rig.open({ maxLifetimeSeconds: 1000 })
    const start = async (skewMs: number) => {
      const node = await rig.node({ clock: { skewMs }, exclusive: true, dataDir: `${rig.folder}/node` })
      await until(() => node.engine.runtime.clock.skip?.to !== Infinity)
      return node
    }
    await start(0).then((first) => first.create().then(() => first.close()))
    const wrong = await start(YEAR)
    const { id, handle } = await wrong.create({ attributes: { n: 1 } })
    await wrong.close()

    rig.now += 25_000
    const node = await start(0)
    expect(await node.update(id, { set: { n: 2 } })).toMatchObject({
      accessedAt: at(25_000),
      expiresAt: at(25_000 + 1_000_000),
    })
    rig.now += 5000
    await node.invalidate(id)
    const { events } = await node.history({ handle, until: at(HOUR) })
    expect(events.map(({ type }) => type)).toEqual(['accessed', 'attributeSet', 'invalidated'])
    expect(await node.inspect(handle, { at: at(26_000) })).toMatchObject({ attributes: { n: 2 } })
    for (const ms of [30_000, YEAR + 1000]) expect(await node.inspect(handle, { at: at(ms) })).toBeNull()
  })

  it('believes a jump of hours once it has lasted for one', async () => {
    const rig = await Rig.open()
    const clock = { skewMs: 0 }
    const node = await rig.node({ clock, exclusive: true })
    const { handle } = await node.create()
    clock.skewMs = 5 * HOUR
    expect(await node.create()).toMatchObject({ createdAt: at(5 * HOUR) })
    await sleep(SWEEPS_MS)
    expect(await rig.story(handle)).toEqual(['created'])
    rig.now += HOUR
    await until(async () => (await rig.story(handle)).includes('expired'))
  })

  it('still ends the sessions that fall due by its new time', async () => {
    const rig = await Rig.open()
    const clock = { skewMs: 0 }
    const node = await rig.node({ clock, exclusive: true })
    await times(2, () => node.create())
    clock.skewMs = 5 * HOUR
    const { handle } = await node.create({ maxInactiveSeconds: 5 })
    rig.now += 20_000
    await until(async () => (await rig.story(handle)).includes('expired'))
  })
})
