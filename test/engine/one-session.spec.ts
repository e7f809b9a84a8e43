import { hash } from 'node:crypto'
import { at, code, oneNode, Rig, START, times, twoNodes, until } from './rig.js'

describe('ids', () => {
  it('mints 192 random bits, and logs only a hash of them', async () => {
    const { rig, node } = await oneNode()
    const [a, b] = await times(2, () => node.create())
    expect(a.id).toMatch(/^[\w-]{32}$/)
    expect(a.id).not.toBe(b.id)
    expect(await node.get(a.handle)).toBeNull()
    expect(await node.get(`sj.${a.handle}.${'x'.repeat(32)}`)).toBeNull()
    for (const { value } of await rig.records()) expect(value!.includes(a.id)).toBe(false)
  })

  it('names a session by a hash of its application and first id, through every renewal', async () => {
    const { node } = await oneNode()
    const { id, handle } = await node.create({ id: 'mine' })
    expect(handle).toBe(hash('sha256', 'default\0mine').slice(0, 32))
    const second = await node.renewId(id)
    const third = await node.renewId(second.id)
    expect([await node.get(second.id), (await node.get(third.id))!.handle]).toEqual([null, handle])
  })

  it("makes a session under a caller's id, but never over a live or an ended one", async () => {
    const { node } = await oneNode()
    const first = await node.create({ id: 'mine' }, { commandId: 'c' })
    expect(await node.create({ id: 'mine' }, { commandId: 'c' })).toEqual({ ...first, replayed: true })
    await expect(node.create({ id: 'mine' })).rejects.toMatchObject(code('SESSION_EXISTS'))
    await node.invalidate('mine')
    await expect(node.create({ id: 'mine' })).rejects.toMatchObject(code('SESSION_EXISTS'))
    await expect(node.create({ id: 'mine' }, { commandId: 'c' })).rejects.toMatchObject(
      code('SESSION_NOT_FOUND'),
    )
    await expect(node.create({ id: 'sj.mine' })).rejects.toMatchObject(code('INVALID_REQUEST', /"id"/))
  })

  it('renews an id in one event, keeping the handle, content and version', async () => {
    const { rig, a, b } = await twoNodes()
    const { id, ...session } = await a.create({ attributes: { cart: 1 } })
    const secret = 's'.repeat(22)
    const renewed = await a.renewId(id, { secret })
    expect(renewed).toEqual({ ...session, id: `sj.${session.handle}.${secret}` })
    expect(await b.get(id)).toBeNull()
    expect(await b.renewId(id, { secret })).toEqual(renewed)
    await expect(b.renewId(id)).rejects.toMatchObject(code('SESSION_NOT_FOUND'))
    expect(await rig.story(session.handle)).toEqual(['created', 'attributeSet', 'idChanged'])
  })

  it('leaves one live id after two renewals at once', async () => {
    const { a, b } = await twoNodes()
    const { id } = await a.create()
    const results = await Promise.allSettled([a.renewId(id), b.renewId(id)])
    expect(results.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected'])
    const winner = results.find((result) => result.status === 'fulfilled')!.value
    for (const node of [a, b])
      expect([await node.get(id), await node.get(winner.id)]).toMatchObject([null, { handle: winner.handle }])
  })
})

describe('attributes', () => {
  it('answers a change with the previous values, and logs only what differs', async () => {
    const { rig, node } = await oneNode()
    const { id, handle } = await node.create({ attributes: { a: 1, b: { x: 1, y: 2 }, c: null } })
    const updated = await node.update(id, {
      set: { a: 2, b: { y: 2, x: 1 }, c: undefined, d: null },
      remove: ['absent'],
    })
    expect(updated).toMatchObject({ version: 2, attributes: { a: 2, b: { x: 1, y: 2 }, d: null } })
    expect(updated.previous).toEqual({ a: 1, c: null })
    const story = await rig.story(handle)
    expect(story.slice(4)).toEqual(['accessed', 'attributeSet', 'attributeSet', 'attributeRemoved'])
    expect((await node.update(id, { set: { a: 2 }, remove: ['c'] })).version).toBe(2)
    expect(await rig.story(handle)).toEqual(story)
  })

  it('keeps the order of keys that edits leave', async () => {
    const { node } = await oneNode()
    const { id } = await node.create({ attributes: { a: 1, b: { x: 1, y: 2 }, c: 3 } })
    const again = (path: string[]) => [{ path }, { path, value: 1 }]
    await node.update(id, { edit: [...again(['a']), ...again(['b', 'x'])] })
    expect(JSON.stringify((await node.get(id))!.attributes)).toBe('{"b":{"y":2,"x":1},"c":3,"a":1}')
  })

  it('takes any name as data, on disk too', async () => {
    const { node } = await oneNode({ eviction: 'on-exit' })
    const text = '{"__proto__":{"admin":true},"constructor":1,"toString":"x","a\\"\\u0000/":2}'
    const { id } = await node.create({ attributes: JSON.parse(text), notes: JSON.parse(text) })
    await node.update(id, { edit: [{ path: ['__proto__', '__proto__'], value: 1 }] })
    await node.count()
    const session = await node.get(id)
    expect(JSON.stringify(session!.attributes)).toBe(text.replace('true', 'true,"__proto__":1'))
    expect(JSON.stringify(session!.notes)).toBe(text)
  })

  it('keeps the changes of parallel requests, on different nodes', async () => {
    const { a, b } = await twoNodes()
    const { id } = await a.create({ attributes: { files: {} } })
    await times(40, (i) =>
      (i % 2 ? a : b).update(id, {
        set: { [`k${i}`]: i },
        increment: { n: 1 },
        edit: [{ path: ['files', `f${i}`], value: i }],
      }),
    )
    const { attributes, version } = (await b.get<{ n: number; files: object }>(id))!
    expect([
      version,
      attributes.n,
      Object.keys(attributes.files).length,
      Object.keys(attributes).length,
    ]).toEqual([41, 40, 40, 42])
  })

  it('lets one of several compare-and-sets win, even within one commit, and no access fail one', async () => {
    const { rig, a, b } = await twoNodes()
    const { id, version } = await a.create()
    rig.now += 100_000
    const results = await Promise.allSettled([
      a.access(id),
      ...[a, a, a, b, b].map((node, i) => node.update(id, { set: { i } }, { ifVersion: version })),
    ])
    expect(
      results
        .slice(1)
        .map((result) => (result.status === 'rejected' ? result.reason.code : 'won'))
        .sort(),
    ).toEqual([...Array(4).fill('VERSION_CONFLICT'), 'won'])
  })

  it('applies all of an update or none', async () => {
    const { node } = await oneNode()
    const { id } = await node.create({ attributes: { name: 'ada' } })
    await expect(node.update(id, { set: { a: 1 }, increment: { name: 1 } })).rejects.toMatchObject(
      code('INVALID_REQUEST', /"name"/),
    )
    await expect(node.update(id, { set: { a: 1 }, remove: ['a'] })).rejects.toMatchObject(
      code('INVALID_REQUEST', /more than one operator/),
    )
    expect((await node.get(id))!.attributes).toEqual({ name: 'ada' })
  })

  it('names the limit that a session would pass', async () => {
    const { node } = await oneNode()
    const { id } = await node.create({ attributes: { a: 'x'.repeat(200_000), b: 'x'.repeat(200_000) } })
    const many = Object.fromEntries(Array.from({ length: 1023 }, (_, i) => [`k${i}`, i]))
    await expect(node.update(id, { set: { a: 'é'.repeat(131_072) } })).rejects.toMatchObject(
      code('TOO_LARGE', /262144/),
    )
    await expect(node.update(id, { notes: { c: 'x'.repeat(200_000) } })).rejects.toMatchObject(
      code('TOO_LARGE', /524288/),
    )
    await expect(node.update(id, { set: many })).rejects.toMatchObject(code('TOO_LARGE', /1024/))
    await expect(
      node.update(id, { set: { c: JSON.parse('['.repeat(65) + ']'.repeat(65)) } }),
    ).rejects.toMatchObject(code('TOO_LARGE', /64/))
    await node.update(id, { set: { c: JSON.parse('['.repeat(64) + ']'.repeat(64)) } })
  })

  it.each(['x', 'é', '€', '😀'])(
    'fills a session with "%s" to its last byte, and no further',
    async (letter) => {
      const { node } = await oneNode()
      const text = letter.repeat(240_000 / Buffer.byteLength(letter))
      const { id } = await node.create({ attributes: { a: text, b: text } })
      // Each attribute also takes a name of one byte, and two quotation marks.
      const room = 524_288 - 2 * 240_000 - 3 * 3
      await node.update(id, { set: { c: 'x'.repeat(room) } })
      await expect(node.update(id, { set: { c: 'x'.repeat(room + 1) } })).rejects.toMatchObject(
        code('TOO_LARGE', /524288/),
      )
    },
  )

  it('refuses a single commit that no record can hold, and splits a queue of large ones', async () => {
    const padding = {
      name: 'padding',
      bit: 1,
      write: (data) => Buffer.concat(Array(3).fill(data)),
      read: (data) => data.subarray(0, data.length / 3),
    }
    const { node } = await oneNode({ interceptors: [padding] })
    const { id } = await node.create()
    await expect(
      node.update(id, { set: { a: 'x'.repeat(200_000), b: 'x'.repeat(200_000) } }),
    ).rejects.toMatchObject(code('TOO_LARGE', /commit/))
    await times(10, (i) => node.update(id, { set: { a: String(i).repeat(100_000) } }))
    expect((await node.get(id))!.version).toBe(11)
  })

  it("never stores an attribute that the application's filter names", async () => {
    const { rig, node } = await oneNode({ applications: { default: { attributeFilter: 'password|tmp.*' } } })
    const { id } = await node.create({ attributes: { password: 'hunter2', passwordHint: 1 } })
    const { attributes } = await node.update(id, { set: { tmpA: 'hunter2' }, increment: { tmpB: 1 } })
    expect(attributes).toEqual({ passwordHint: 1 })
    for (const { value } of await rig.records()) expect(value!.includes('hunter2')).toBe(false)
  })

  it("applies the filter to neither notes nor another application's attributes", async () => {
    const keys = (name: string) => [{ name, sha256: hash('sha256', name), scopes: ['sessions' as const] }]
    const { node } = await oneNode({
      applications: { shop: { keys: keys('shop'), attributeFilter: 'card' }, blog: { keys: keys('blog') } },
    })
    const fields = { attributes: { card: 1 }, notes: { card: 2 } }
    const { attributes, notes } = await node.withKey('shop').create(fields)
    expect([attributes, notes]).toEqual([{}, { card: 2 }])
    expect(await node.withKey('blog').create(fields)).toMatchObject(fields)
  })

  it('keeps the principal, the auth type and notes apart from attributes', async () => {
    const { rig, node } = await oneNode()
    const { id, handle } = await node.create({ attributes: { device: 1 }, notes: { hint: 1 } })
    const session = await node.update(id, {
      principal: 'ada',
      authType: 'password',
      notes: { device: 'phone' },
      removeNotes: ['hint'],
    })
    expect(session).toMatchObject({ principal: 'ada', authType: 'password', attributes: { device: 1 } })
    expect(session.notes).toEqual({ device: 'phone' })
    expect((await rig.story(handle)).slice(4)).toEqual(['principalChanged', 'noteSet', 'noteRemoved'])
  })
})

describe('command ids', () => {
  it('apply a retry through another node once, before the version is checked', async () => {
    const { a, b } = await twoNodes()
    const { id } = await a.create()
    const send = (node: typeof a, n = 1) =>
      node.update(id, { increment: { n } }, { commandId: 'c', ifVersion: n })
    const answers = await Promise.all([send(a), send(a), send(b)])
    expect(answers.map(({ replayed }) => replayed).sort()).toEqual([true, true, undefined])
    expect((await send(b, 2)).attributes).toEqual({ n: 3 })
  })

  it('answer OUTCOME_UNKNOWN, and double nothing, once a busy session has forgotten', async () => {
    const { node } = await oneNode()
    const { id } = await node.create()
    const request = { id, increment: { n: 1 }, commandId: 'first' }
    const send = (extra = {}) =>
      node.engine.call(node.engine.trusted('default'), 'update', { ...request, ...extra })
    await send()
    await times(1024, () => node.update(id, { increment: { other: 1 } }))
    await expect(send({ elapsedMs: 10 })).rejects.toMatchObject(code('OUTCOME_UNKNOWN'))
    expect((await node.get(id))!.attributes.n).toBe(1)
  })
})

describe('time', () => {
  it('is new until the first access, which is always logged, and never goes backwards', async () => {
    const rig = await Rig.open({ savePeriodSeconds: 10 })
    const [node, slow] = [await rig.node(), await rig.node({ skewMs: -5000 })]
    const { id } = await node.create()
    expect(await node.get(id)).toMatchObject({ isNew: true, createdAt: at(0), accessedAt: at(0) })
    rig.now = START + 1
    expect(await node.access(id)).toMatchObject({ isNew: false, accessedAt: at(1), lastAccessedAt: at(0) })
    rig.now = START + 10_000
    expect(await node.access(id)).toMatchObject({ accessedAt: at(1) })
    rig.now = START + 10_001
    expect(await node.access(id)).toMatchObject({ accessedAt: at(10_001), lastAccessedAt: at(1), version: 1 })
    expect(await slow.update(id, { set: { a: 1 } })).toMatchObject({ accessedAt: at(10_001) })
  })

  it.each([
    ['idle', { maxInactiveSeconds: 100 }, 105_000],
    ['lifetime', { maxInactiveSeconds: 0, maxLifetimeSeconds: 50 }, 50_000],
  ])('ends at the %s deadline, with no scavenger, and not before', async (reason, fields, deadline) => {
    const { rig, node } = await oneNode()
    const [on, after] = await times(2, () => node.create(fields))
    expect(on.expiresAt).toBe(at(deadline))
    rig.now = START + deadline - 1
    expect(await node.get(on.id)).not.toBeNull()
    rig.now++
    expect(await node.access(on.id)).toBeNull()
    rig.now++
    await expect(node.update(after.id, { set: { a: 1 } })).rejects.toMatchObject(code('SESSION_NOT_FOUND'))
    for (const { handle } of [on, after])
      expect((await node.history({ handle })).events).toMatchObject([
        { type: 'created' },
        { type: 'expired', reason },
      ])
  })

  it('shows the same times on every node, whatever its clock', async () => {
    const rig = await Rig.open()
    const [node, fast] = [await rig.node(), await rig.node({ skewMs: 7000 })]
    const { id } = await node.create()
    rig.now = START + 1000
    await node.access(id)
    rig.now = START + 2000
    for (const each of [node, fast]) {
      expect(await each.access(id)).toMatchObject({
        createdAt: at(0),
        accessedAt: at(1000),
        lastAccessedAt: at(0),
        expiresAt: at(1000 + 1_800_000 + 60_000),
        maxLifetimeSeconds: null,
      })
    }
  })

  it('logs every access when the save period is 0', async () => {
    const { rig, node } = await oneNode({ savePeriodSeconds: 0 })
    const { id, handle } = await node.create()
    for (const ms of [1, 2, 3]) {
      rig.now = START + ms
      expect(await node.access(id)).toMatchObject({ accessedAt: at(ms), expiresAt: at(ms + 1_800_000) })
    }
    expect(await rig.story(handle)).toEqual(['created', 'accessed', 'accessed', 'accessed'])
  })

  it('keeps the absolute deadline exact, whatever the accesses and the save period', async () => {
    const { rig, node } = await oneNode({ savePeriodSeconds: 10 })
    const { id } = await node.create({ maxInactiveSeconds: 30, maxLifetimeSeconds: 50 })
    for (const ms of [20_000, 40_000, 49_999]) {
      rig.now = START + ms
      expect(await node.update(id, { increment: { n: 1 } })).toMatchObject({ expiresAt: at(50_000) })
    }
    rig.now++
    expect(await node.access(id)).toBeNull()
  })

  it("lets a caller shorten the application's lifetime, but not extend it", async () => {
    const { node } = await oneNode({ maxLifetimeSeconds: 60 })
    const sessions = await Promise.all(
      [10, 600, null].map((maxLifetimeSeconds) => node.create({ maxLifetimeSeconds })),
    )
    expect(sessions.map(({ expiresAt }) => expiresAt)).toEqual([at(10_000), at(60_000), at(60_000)])
  })

  it('starts a new idle timeout at once, and has none at zero or less', async () => {
    const { node } = await oneNode({ savePeriodSeconds: 0 })
    const { id } = await node.create()
    expect((await node.update(id, { maxInactiveSeconds: 7 })).expiresAt).toBe(at(7000))
    expect(await node.update(id, { maxInactiveSeconds: -1 })).toMatchObject({
      expiresAt: null,
      maxInactiveSeconds: 0,
    })
  })
})

describe('ending', () => {
  it('happens once, and nothing brings the session back', async () => {
    const { a, b } = await twoNodes()
    const { id, handle } = await a.create({ attributes: { cart: 2 } })
    await Promise.all([a.invalidate(id), b.invalidate(id), a.invalidate(id), b.invalidate('unknown')])
    for (const use of [b.update(id, { set: { a: 1 } }), b.renewId(id), b.passivate(id)].map((call) =>
      call.catch((error) => error),
    )) {
      expect(await use).toMatchObject(code('SESSION_NOT_FOUND'))
    }
    expect(await b.access(id)).toBeNull()
    expect((await b.history({ handle })).events.slice(2)).toMatchObject([
      { type: 'invalidated', reason: 'logout', attributes: { cart: 2 } },
    ])
  })

  it.each(['invalidated', 'expired'])('logs nothing more for a session that was %s', async (end) => {
    const { rig, a, b } = await twoNodes({ maxInactiveSeconds: 1 })
    const { id, handle } = await a.create()
    if (end === 'expired') rig.now += 5000
    await a.invalidate(id)
    rig.now += 5000
    await b.invalidate(id)
    expect([await b.revoke({ handle }), await b.get(id)]).toEqual([{ ended: 0 }, null])
    expect(await rig.story(handle)).toEqual(['created', end])
  })
})

describe('passivation', () => {
  it('drops a session from every memory until its next access', async () => {
    const { rig, a, b } = await twoNodes()
    const { id, handle } = await a.create({ attributes: { a: 1 } })
    await a.passivate(id)
    await a.passivate(id)
    expect((await b.get(id))!.attributes).toEqual({ a: 1 })
    for (const node of [a, b])
      expect(await node.inspect(handle)).toMatchObject({ passivated: true, resident: false })
    await b.access(id)
    expect(await a.inspect(handle)).toMatchObject({ passivated: false, resident: true, version: 1 })
    expect((await rig.story(handle)).slice(2)).toEqual(['passivated', 'activated', 'accessed'])
  })

  it('leaves the session on disk, listed and with its deadline', async () => {
    const { rig, node } = await oneNode()
    const { id, handle, expiresAt } = await node.create({ principal: 'ada', attributes: { a: 1 } })
    rig.now += 100_000
    await node.passivate(id)
    await node.close()
    const again = await rig.node({ dataDir: node.dataDir })
    expect(await again.metric('records_folded_total{outcome="applied"}')).toBe(0)
    expect((await again.find({ principal: 'ada' })).sessions).toMatchObject([
      { handle, expiresAt, attributes: { a: 1 } },
    ])
    rig.now = Date.parse(expiresAt!)
    expect(await again.access(id)).toBeNull()
  })
})

describe('an access that nobody waits for', () => {
  it('is logged, or reported to its callback', async () => {
    const { node } = await oneNode()
    const { id } = await node.create()
    node.touch(id)
    await until(async () => (await node.get(id))!.isNew === false)
    expect(await new Promise((resolve) => node.touch('', resolve))).toMatchObject(code('INVALID_REQUEST'))
  })
})
