import { hash, randomBytes } from 'node:crypto'
import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import { ClassicLevel } from 'classic-level'
import { at, code, oneNode, Rig, START, times, twoNodes, until } from './rig.js'

const handles = (sessions: { handle: string }[]) => sessions.map(({ handle }) => handle).sort()

describe('memory', () => {
  it('stays under its bound, least recently used first, and reads the rest from disk', async () => {
    const { rig, node } = await oneNode({ cacheMegabytes: 1 })
    const sessions = []
    for (let i = 0; i < 30; i++) {
      sessions.push(await node.create({ attributes: { text: 'x'.repeat(100_000), i } }))
      await node.get(sessions[0].id)
    }
    const resident = async (i: number) => (await node.inspect(sessions[i].handle))!.resident
    expect([await resident(0), await resident(1), await resident(29)]).toEqual([true, false, true])
    expect(await node.metric('cache_bytes')).toBeLessThanOrEqual(1024 * 1024)

    await node.count()
    const misses = await node.metric('cache_lookups_total{result="miss"}')
    for (const session of await times(20, () => node.get(sessions[1].id)))
      expect(session!.attributes.i).toBe(1)
    expect(await node.metric('cache_lookups_total{result="miss"}')).toBe(misses + 1)
    expect(await rig.story(sessions[1].handle)).toEqual(['created', 'attributeSet', 'attributeSet'])
  })

  it.each(['on-exit', 0.1] as const)(
    'lets go of a session under the eviction policy %s',
    async (eviction) => {
      const { node } = await oneNode({ eviction })
      const { id, handle } = await node.create({ attributes: { a: 1 } })
      await until(async () => !(await node.inspect(handle))!.resident)
      expect((await node.get(id))!.attributes).toEqual({ a: 1 })
    },
  )

  it("is each node's own: one keeps what another lets go of, and the log hears of neither", async () => {
    const rig = await Rig.open()
    const [keeping, evicting] = [await rig.node({ eviction: 'never' }), await rig.node({ eviction: 0.1 })]
    const { handle } = await keeping.create()
    await until(async () => !(await evicting.inspect(handle))!.resident)
    expect(await keeping.inspect(handle)).toMatchObject({ resident: true, passivated: false })
    expect(await rig.story(handle)).toEqual(['created'])
  })

  it('is empty after a restart, until it is warmed', async () => {
    const { rig, node } = await oneNode()
    const [ada] = await Promise.all([node.create({ principal: 'ada' }), node.create({ principal: 'bob' })])
    await node.close()
    const again = await rig.node({ dataDir: node.dataDir })
    expect(await again.metric('records_folded_total{outcome="applied"}')).toBe(0)
    expect(await again.warm({ principal: 'ada' })).toEqual({ loaded: 1 })
    expect(await again.stats()).toMatchObject({ current: 2, resident: 1 })
    expect((await again.inspect(ada.handle))!.resident).toBe(true)
  })
})

describe('a local table that cannot be trusted', () => {
  it.each<[string, (table: ClassicLevel<string, Buffer>, handle: string) => Promise<void>]>([
    ['a row is garbage', (table, handle) => table.put(`r/${handle}`, randomBytes(100))],
    [
      'a batch was lost',
      (table) => {
        const checksum = Buffer.alloc(4)
        checksum.writeUInt32BE(crc32('c/000000000000'))
        return table.put('c/000000000000', checksum)
      },
    ],
    [
      'a key of an index has changed',
      async (table, handle) => {
        const [[key, value]] = await table.iterator({ gte: 'p/', limit: 1 }).all()
        await table
          .batch()
          .del(key)
          .put(key.replace(handle, '0'.repeat(32)), value)
          .write()
      },
    ],
  ])('is rebuilt from the log when %s', async (_, damage) => {
    const { rig, node } = await oneNode({ partitions: 1 })
    const { id, handle } = await node.create({ principal: 'ada', attributes: { a: 1 } })
    await node.close()
    const table = new ClassicLevel<string, Buffer>(join(node.dataDir, 'api', 'sessions-0'), {
      valueEncoding: 'buffer',
    })
    await damage(table, handle)
    await table.close()

    const again = await rig.node({ dataDir: node.dataDir })
    expect((await again.get(id))!.attributes).toEqual({ a: 1 })
    expect(await again.count({ principal: 'ada' })).toBe(1)
    expect(rig.logged.join('\n')).toMatch(/rebuilding it/)
  })

  it.each(['sessions-0', 'audit-0'])(
    '%s has no empty value, for which classic-level would leak',
    async (name) => {
      const { node } = await oneNode({ partitions: 1 })
      await node.create({ principal: 'ada' })
      await node.history()
      await node.close()
      const table = new ClassicLevel<string, Buffer>(join(node.dataDir, 'api', name), {
        valueEncoding: 'buffer',
      })
      const lengths = (await table.values().all()).map(({ length }) => length)
      await table.close()
      expect(Math.min(...lengths)).toBe(4)
    },
  )
})

describe('finding sessions', () => {
  it('selects by principal, attribute, idle time and creation time, and never lists an overdue one', async () => {
    const { rig, node } = await oneNode()
    const old = await node.create({ principal: 'ada', attributes: { plan: { tier: 1, paid: true } } })
    const busy = await node.create({ principal: 'ada/x' })
    await node.create({ principal: 'ada', maxInactiveSeconds: 1 })
    rig.now += 100_000
    await node.access(busy.id)
    const young = await node.create({ principal: 'ada' })

    for (const [filter, expected] of [
      [{}, [old, busy, young]],
      [{ principal: 'ada' }, [old, young]],
      [{ principal: 'ada', except: old.handle }, [young]],
      [{ attribute: 'plan', value: { paid: true, tier: 1 } }, [old]],
      [{ idleSeconds: 100 }, [old]],
      [{ createdBefore: at(1) }, [old, busy]],
      [{ handle: busy.handle }, [busy]],
    ] as const) {
      expect(handles((await node.find(filter)).sessions)).toEqual(handles([...expected]))
      expect(await node.count(filter)).toBe(expected.length)
    }
    expect((await node.find({ handle: old.handle, withAttributes: false })).sessions[0].attributes).toEqual(
      {},
    )
  })

  it.each([{ attribute: 'plan', value: 'trial' }, { idleSeconds: 100 }, { createdBefore: at(1) }])(
    'revokes by %j, and nothing else',
    async (filter) => {
      const { rig, node } = await oneNode()
      await node.create({ attributes: { plan: 'trial' } })
      rig.now += 100_000
      const kept = await node.create({ attributes: { plan: 'paid' } })
      expect(await node.revoke(filter)).toEqual({ ended: 1 })
      expect(handles((await node.find()).sessions)).toEqual([kept.handle])
    },
  )

  it('follows a change of principal in its index', async () => {
    const { node } = await oneNode()
    const { id } = await node.create({ principal: 'ada' })
    expect(await node.count({ principal: 'ada' })).toBe(1)
    await node.update(id, { principal: 'bob' })
    expect([await node.count({ principal: 'ada' }), await node.count({ principal: 'bob' })]).toEqual([0, 1])
  })

  it.each([{}, { principal: 'ada' }])('pages through %j across nodes', async (filter) => {
    const { a, b } = await twoNodes()
    const made = await times(25, () => a.create({ principal: 'ada' }))
    const found = []
    for (let after: string | null | undefined, turn = 0; after !== null; turn++) {
      const page = await (turn % 2 ? a : b).find({ ...filter, limit: 4, after })
      found.push(...page.sessions)
      after = page.next
    }
    expect(handles(found)).toEqual(handles(made))
    await expect(a.find({ after: 'nonsense' })).rejects.toMatchObject(code('INVALID_REQUEST', /"after"/))
  })

  it('revokes all but one, ends overdue matches too, and refuses a missing selector', async () => {
    const { rig, a, b } = await twoNodes()
    const [kept, ...others] = await times(4, () => a.create({ principal: 'ada' }))
    const overdue = await a.create({ principal: 'ada', maxInactiveSeconds: 1 })
    rig.now += 5000
    for (const filter of [
      {},
      { principal: undefined, idleSeconds: 1 },
      { principal: '' },
      { except: kept.handle },
      { attribute: 'a' },
    ]) {
      await expect(a.revoke(filter)).rejects.toMatchObject(code('INVALID_REQUEST'))
    }
    expect(await b.revoke({ principal: 'ada', except: kept.handle })).toEqual({ ended: 3 })
    expect(await Promise.all(others.map(({ id }) => a.get(id)))).toEqual([null, null, null])
    expect(await a.get(kept.id)).not.toBeNull()
    expect((await rig.story(overdue.handle)).at(-1)).toBe('expired')
  })
})

describe('applications', () => {
  const key = (name: string, scopes = ['sessions', 'admin', 'audit', 'events']) => ({
    name,
    sha256: hash('sha256', `${name}-key`),
    scopes,
  })
  const applications = {
    shop: { keys: [key('web'), key('till', ['sessions'])], maxInactiveSeconds: 60 },
    blog: { keys: [key('blog')] },
  }

  it("never see each other's sessions, cursors or figures", async () => {
    const { node } = await oneNode({ applications })
    const [shop, blog] = [node.withKey('web-key'), node.withKey('blog-key')]
    const stream = blog.events({ type: 'created' })
    await stream.ready
    const [session] = await times(2, (i) => shop.create({ id: `id${i}`, principal: 'ada' }))
    const { id, handle } = await shop.renewId(session.id)
    expect(session.maxInactiveSeconds).toBe(60)

    await blog.invalidate(id)
    expect([
      await blog.get(id),
      await blog.get('id1'),
      await blog.inspect(handle),
      await blog.inspect(handle, { at: at(0) }),
    ]).toEqual([null, null, null, null])
    expect([await blog.revoke({ handle }), await blog.revoke({ all: true })]).toEqual([
      { ended: 0 },
      { ended: 0 },
    ])
    for (const filter of [{}, { principal: 'ada' }, { handle }]) {
      expect([
        (await blog.find(filter)).sessions,
        await blog.count(filter),
        (await blog.history(filter)).events,
      ]).toEqual([[], 0, []])
    }
    expect(await blog.stats()).toMatchObject({ current: 0, peak: 0, created: 0, resident: 0 })
    await expect(blog.find({ after: (await shop.find({ limit: 1 })).next! })).rejects.toMatchObject(
      code('INVALID_REQUEST'),
    )

    const own = await blog.create({ id: 'id1' })
    expect((await stream[Symbol.asyncIterator]().next()).value.handle).toBe(own.handle)
    expect(await shop.revoke({ all: true })).toEqual({ ended: 2 })
    expect((await shop.history({ handle, type: 'invalidated' })).events).toMatchObject([
      { reason: 'revoked', actor: 'web' },
    ])
    expect(await blog.get('id1')).not.toBeNull()
  })

  it('have limits of their own, which count only their sessions, from every node', async () => {
    const limits = { maxActiveSessions: 2, sessionsPerPrincipal: { max: 1 } }
    const { a, b } = await twoNodes({
      applications: { ...applications, shop: { ...applications.shop, ...limits } },
    })
    const [shop, blog] = [b.withKey('web-key'), b.withKey('blog-key')]
    await times(3, () => blog.create({ principal: 'ada' }))
    for (const principal of ['ada', 'ada', 'bob']) await a.withKey('web-key').create({ principal })
    expect([await shop.count(), await blog.count({ principal: 'ada' })]).toEqual([2, 3])

    await expect(shop.create()).rejects.toMatchObject(code('LIMIT_REACHED', /maxActiveSessions/))
    await blog.create()
    expect([(await shop.stats()).rejected, (await blog.stats()).rejected]).toEqual([1, 0])
  })

  it('need a valid key with the scope', async () => {
    const { node } = await oneNode({ applications })
    for (const wrong of [undefined, '', 'web', applications.shop.keys[0].sha256])
      expect(() => node.engine.authenticate(wrong)).toThrow(/API key/)
    const till = node.withKey('till-key')
    const { handle } = await till.create()
    await expect(till.inspect(handle)).rejects.toMatchObject(code('FORBIDDEN', /"admin"/))
    await expect(till.inspect(handle, { at: at(0) })).rejects.toMatchObject(code('FORBIDDEN', /"audit"/))
    await expect(till.events().ready).rejects.toMatchObject(code('FORBIDDEN', /"events"/))
  })
})

describe('maxActiveSessions', () => {
  it('refuses and counts creations past it, lets a repeat through, and does not count the overdue', async () => {
    const { rig, node } = await oneNode({ maxActiveSessions: 3, maxInactiveSeconds: 10 })
    await node.create({ id: 'first' }, { commandId: 'c' })
    const results = await times(10, () => node.create().catch((error) => error.code))
    expect(results.filter((result) => result === 'LIMIT_REACHED')).toHaveLength(8)
    expect(await node.create({ id: 'first' }, { commandId: 'c' })).toMatchObject({ replayed: true })
    expect(await node.stats()).toMatchObject({ current: 3, rejected: 8 })
    rig.now += 60_000
    await node.create()
  })
})

describe('sessionsPerPrincipal', () => {
  const limit = (whenFull: 'end-oldest' | 'refuse', max = 2) => ({ sessionsPerPrincipal: { max, whenFull } })

  it.each(['end-oldest', 'refuse'] as const)(
    'holds after twenty parallel logins on two nodes, with %s',
    async (whenFull) => {
      const { a, b } = await twoNodes(limit(whenFull))
      const login = async (node: typeof a, i: number) =>
        i % 3
          ? node.create({ principal: 'ada' })
          : node.update((await node.create()).id, { principal: 'ada' })
      const failures = await times(20, (i) =>
        login(i % 2 ? a : b, i).then(
          () => [],
          (error) => [error.code],
        ),
      )
      expect(new Set(failures.flat())).toEqual(new Set(whenFull === 'refuse' ? ['LIMIT_REACHED'] : []))
      expect([await a.count({ principal: 'ada' }), await b.count({ principal: 'ada' })]).toEqual([2, 2])
    },
  )

  it('ends the oldest logins, even when the newest is on a node whose clock is behind', async () => {
    const rig = await Rig.open()
    const [unlimited, slow] = [await rig.node(), await rig.node({ ...limit('end-oldest'), skewMs: -8000 })]
    const late = await unlimited.create()
    const logins = []
    for (let i = 0; i < 4; i++, rig.now++) logins.push(await unlimited.create({ principal: 'ada' }))
    await slow.update(late.id, { principal: 'ada' })
    expect(handles((await slow.find()).sessions)).toEqual(handles([logins[3], late]))
    expect((await slow.history({ handle: logins[0].handle })).events.at(-1)).toMatchObject({
      type: 'invalidated',
      reason: 'limit',
    })
  })

  it('refuses the newest and changes nothing, also for a user who is already over the limit', async () => {
    const rig = await Rig.open()
    const [unlimited, strict] = [await rig.node(), await rig.node(limit('refuse'))]
    const logins = await times(3, () => unlimited.create({ principal: 'ada' }))
    const { id } = await strict.create()
    await expect(strict.update(id, { principal: 'ada' })).rejects.toMatchObject(
      code('LIMIT_REACHED', /sessionsPerPrincipal/),
    )
    expect(await strict.get(id)).toMatchObject({ principal: null })
    for (const login of logins) await strict.update(login.id, { principal: 'ada', set: { a: 1 } })
    expect(await strict.count({ principal: 'ada' })).toBe(3)
  })
})

describe('statistics', () => {
  it('count what happens on any node, and start again on a reset', async () => {
    const { rig, a, b } = await twoNodes()
    const [out, idle, asleep] = await times(4, (i) => a.create({ maxInactiveSeconds: i === 1 ? 1 : 100 }))
    await b.count()
    await a.invalidate(out.id)
    await a.passivate(asleep.id)
    rig.now = START + 5000
    await a.get(idle.id)
    const figures = {
      application: 'default',
      current: 2,
      resident: 1,
      passivated: 1,
      rejected: 0,
      sweepMs: null,
    }
    expect(await b.stats({ reset: true })).toEqual({
      ...figures,
      since: at(0),
      peak: 4,
      created: 4,
      invalidated: 1,
      expired: 1,
      hasPrincipals: false,
    })
    expect(await b.stats()).toEqual({
      ...figures,
      since: at(5000),
      peak: 2,
      created: 0,
      invalidated: 0,
      expired: 0,
      hasPrincipals: false,
    })
    expect([
      await b.metric('sessions{state="active"}'),
      await b.metric('sessions{state="passivated"}'),
    ]).toEqual([1, 1])
  })
})
