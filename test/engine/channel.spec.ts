import { randomBytes } from 'node:crypto'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { jest } from '@jest/globals'
import { ANNOUNCEMENT, partitionOf, wrap } from '#codec'
import { at, code, oneNode, Rig, times, twoNodes, until } from './rig.js'

const key = (name: string) => `${name}:${randomBytes(32).toString('base64')}`
const reverse = {
  name: 'reverse',
  bit: 1,
  write: (data: Buffer) => Buffer.from(data).reverse(),
  read: (data: Buffer) => Buffer.from(data).reverse(),
}

describe('interceptors', () => {
  it('keep values out of the log, and read them under any later settings that have the key', async () => {
    const rig = await Rig.open()
    const [old, current] = [key('old'), key('new')]
    const writer = await rig.node({ encryptionKeys: [old], compressAboveBytes: 100, metering: true })
    const attributes = { card: 'secret-card', text: 'secret-'.repeat(10_000) }
    const { id, handle } = await writer.create({ attributes, notes: { a: 'secret-note' } })
    const log = Buffer.concat((await rig.records()).map(({ value }) => value!))
    expect([log.includes('secret'), log.length < 2000]).toEqual([false, true])
    expect(await writer.metric('values_total{direction="write"}')).toBe(3)

    const rotated = await rig.node({ encryptionKeys: [current, old] })
    expect(await rotated.update(id, { set: { card: 'other' }, increment: { n: 1 } })).toMatchObject({
      attributes: { text: attributes.text },
      previous: { card: 'secret-card' },
    })
    expect(await rotated.count({ attribute: 'card', value: 'other' })).toBe(1)
    expect((await rotated.history({ handle, type: 'attributeSet' })).events[2]).toMatchObject({
      previous: 'secret-card',
      value: 'other',
    })
  })

  it.each([[[]], [[key('other')]], [[key('k')]]])(
    'never end a session for a key that a node lacks (%#)',
    async (encryptionKeys) => {
      const rig = await Rig.open({ removeUnloadableSessions: true })
      const [writer, lacking] = [
        await rig.node({ encryptionKeys: [key('k')] }),
        await rig.node({ encryptionKeys }),
      ]
      const { id, handle } = await writer.create({ attributes: { a: 1 } })
      await expect(lacking.get(id)).rejects.toMatchObject(code('SESSION_UNREADABLE', /key "k"/))
      await expect(lacking.update(id, { set: { b: 1 } })).rejects.toMatchObject(code('SESSION_UNREADABLE'))
      expect((await lacking.find()).sessions).toMatchObject([{ handle, unreadable: true }])
      expect((await writer.get(id))!.attributes).toEqual({ a: 1 })
    },
  )

  it('refuse a session whose values are damaged, or end it under removeUnloadableSessions', async () => {
    const rig = await Rig.open({ interceptors: [{ ...reverse, read: (data: Buffer) => data }] })
    const writer = await rig.node({ interceptors: [reverse] })
    const { id, handle } = await writer.create({ attributes: { a: [1] } })
    await expect((await rig.node()).get(id)).rejects.toMatchObject(
      code('SESSION_UNREADABLE', /attribute "a"/),
    )
    expect(await (await rig.node({ removeUnloadableSessions: true })).get(id)).toBeNull()
    expect((await writer.history({ handle })).events.at(-1)).toMatchObject({
      type: 'invalidated',
      reason: 'unreadable',
    })
  })

  it("load from a user's module, and have their hooks run", async () => {
    const rig = await Rig.open()
    const file = join(rig.folder, 'own.cjs')
    await writeFile(
      file,
      `module.exports = { name: 'own', bit: 2, write: (d) => Buffer.from(d.toString('hex')), read: (d) => Buffer.from(d.toString(), 'hex') }`,
    )
    const hooks: string[] = []
    const hooked = {
      ...reverse,
      ...Object.fromEntries(
        ['start', 'heartbeat', 'stop'].map((hook) => [hook, () => void hooks.push(hook)]),
      ),
    }
    const node = await rig.node({ interceptors: [file, hooked] })
    expect((await node.create({ attributes: { a: 'ab' } })).attributes).toEqual({ a: 'ab' })
    expect((await rig.records()).some(({ value }) => value!.includes('22626122'))).toBe(true)
    await node.close()
    expect([...new Set(hooks)]).toEqual(['start', 'heartbeat', 'stop'])
  })

  it('meter the JSON of what is written and read', async () => {
    const { node } = await oneNode({ metering: true, compressAboveBytes: 10 })
    const { id } = await node.create({ attributes: { a: 'x'.repeat(998) } })
    const bytes = (direction: string) => node.metric(`value_bytes_total{direction="${direction}"}`)
    const before = await bytes('read')
    await node.get(id)
    expect([await bytes('write'), (await bytes('read')) - before]).toEqual([1000, 1000])
  })

  it('are refused at the start when two claim one bit, or one is none', async () => {
    const rig = await Rig.open()
    await expect(rig.node({ interceptors: [{ ...reverse, bit: 6 }] })).rejects.toThrow(
      /"reverse" and "encryption" both claim bit 6/,
    )
    await expect(rig.node({ interceptors: ['missing.js'] })).rejects.toThrow(/missing.js cannot be loaded/)
  })

  it('must give a Buffer, and at once', async () => {
    const rig = await Rig.open()
    for (const hook of ['write', 'read']) {
      await expect(
        rig.node({ interceptors: [{ ...reverse, [hook]: async (data) => data }] }),
      ).rejects.toThrow(/entry 1 has an async write\(\) or read\(\)/)
    }
    const node = await rig.node({ interceptors: [{ ...reverse, write: (data) => data.toString('hex') }] })
    await expect(node.create({ attributes: { a: 1 } })).rejects.toThrow('"reverse" gave no Buffer')
    expect(await node.count()).toBe(0)
  })
})

describe('records that Sojourn did not write', () => {
  it('are skipped and counted', async () => {
    const { rig, node } = await oneNode({ partitions: 1 })
    const { id, handle } = await node.create()
    const values = [Buffer.from('hello'), null, Buffer.alloc(0), wrap(Buffer.from('garbage'))]
    await rig.source.events.append(
      0,
      values.map((value) => ({ key: Buffer.from(handle), value })),
    )
    expect(await node.get(id)).not.toBeNull()
    expect(await node.metric('records_folded_total{outcome="foreign"}')).toBe(4)
  })

  it('stop their partition alone if they are of a later format', async () => {
    const { rig, node } = await oneNode()
    const sessions = []
    while (new Set(sessions.map(({ handle }) => partitionOf(handle, 2))).size < 2)
      sessions.push(await node.create())
    const [stopped, running] = [0, 1].map((partition) =>
      sessions.find(({ handle }) => partitionOf(handle, 2) === partition),
    )
    await rig.source.events.append(0, [{ key: null, value: wrap(Buffer.from('?'), 3) }])
    await until(() => node.engine.status().partitions[0].state === 'stopped')
    await expect(node.get(stopped.id, { consistency: 'local' })).rejects.toMatchObject(
      code('UNAVAILABLE', /format 3.*upgrade/),
    )
    expect(await node.get(running.id)).not.toBeNull()
    expect(node.engine.status()).toMatchObject({ ready: true, problem: expect.stringMatching(/format 3/) })
  })
})

describe('membership', () => {
  afterEach(() => jest.restoreAllMocks())

  it('does not take its own absence from the log for the silence of the others', async () => {
    const { rig, a, b } = await twoNodes()
    const logged = (text: string) => rig.logged.filter((line) => line.includes(text))
    await until(async () => (await a.cluster()).members.length + (await b.cluster()).members.length === 4)
    a.line.cut = b.line.cut = true
    await until(() => logged('cannot hear the other members').length === 2)
    const real = performance.now.bind(performance)
    jest.spyOn(performance, 'now').mockImplementation(() => real() + 20_000)
    rig.now += 20_000
    a.line.cut = b.line.cut = false

    await until(
      async () => (await a.cluster()).members.filter(({ clock }) => clock === at(20_000)).length === 2,
    )
    expect(logged('a member left')).toEqual([])
  })

  it('passes over an announcement that a later one has overtaken', async () => {
    const { rig, a } = await twoNodes()
    await until(async () => (await a.cluster()).members.length === 2)
    const fields = { role: 'api', host: 'h', http: null, tcp: null, startedAt: rig.now, lag: 0 }
    const said = (id: string, state: string, clock: number) => ({
      key: null,
      value: ANNOUNCEMENT.encode({
        ...fields,
        id,
        state,
        clock,
        partitions: [],
        sweepMs: null,
        leaving: false,
        ...{ forwarding: null, steadyMs: 0, hasJumped: false, hasLostRecords: false, settings: [] },
      }),
    })
    const records = [
      said('late', 'live', rig.now),
      said('late', 'loading', rig.now - 1000),
      said('last', 'live', rig.now),
    ]
    await rig.source.members.append(0, records)
    await until(async () => (await a.cluster()).members.length === 4)
    expect((await a.cluster()).members.find(({ id }) => id === 'late')!.state).toBe('live')
  })

  it('announces a change of state without waiting for the next heartbeat', async () => {
    const { rig, b } = await twoNodes()
    const states = async () =>
      (await b.cluster()).members
        .map(({ state }) => state)
        .sort()
        .join()
    await until(async () => (await states()) === 'live,live')
    // With this clock stopped, no heartbeat falls due.
    jest.spyOn(performance, 'now').mockReturnValue(performance.now())
    await times(2, (i) => rig.source.events.append(i, [{ key: null, value: wrap(Buffer.from('?'), 3) }]))
    expect(await until(async () => (await states()) === 'stopped,stopped')).toBe(true)
  })

  it('is not needed for sessions to be right', async () => {
    const rig = await Rig.open()
    const prototype = Object.getPrototypeOf(rig.source.members)
    const { append } = prototype
    jest.spyOn(prototype, 'append').mockImplementation(function (...args) {
      return this.name.endsWith('members') ? Promise.reject(new Error('refused')) : append.apply(this, args)
    })
    const [a, b] = [await rig.node(), await rig.node()]
    const { id } = await a.create()
    await times(20, (i) => (i % 2 ? a : b).update(id, { increment: { n: 1 } }))
    expect((await b.get(id))!.attributes).toEqual({ n: 20 })
    await b.invalidate(id)
    expect(await a.get(id)).toBeNull()
    await until(() => rig.logged.some((line) => line.includes('refused')))
    expect((await a.cluster()).members).toHaveLength(1)
  })

  it('lists each process with its role, lag and clock, and flags one whose clock is far off', async () => {
    const { rig, a } = await twoNodes()
    await rig.scavenger()
    await rig.node({ skewMs: 60_000, ready: false })
    await until(async () => (await a.cluster()).members.length === 4)
    const { members } = await a.cluster()
    expect(members.map(({ role, clockSkewed }) => `${role} ${clockSkewed}`).sort()).toEqual([
      'api false',
      'api false',
      'api true',
      'scavenger false',
    ])
    expect(members.at(-1)).toMatchObject({
      clockOffsetMs: 60_000,
      lag: expect.any(Number),
      partitions: [0, 1],
    })
  })

  it("names each partition's holders, and warns once there is only one", async () => {
    const { rig, a, b } = await twoNodes()
    await rig.scavenger()
    const holding = async () =>
      (await a.cluster()).partitions!.map(({ holders, warning }) => `${holders.length} ${warning}`).join()
    await until(async () => (await a.cluster()).members.length === 3 && (await holding()) === '2 null,2 null')
    expect(await a.engine.metrics()).toContain('sojourn_partition_holders{partition="1"} 2')
    await b.close()
    await until(async () => (await holding()) === '1 oneHolder,1 oneHolder')
  })

  it('tells listeners who ask of members that join, leave or fall silent', async () => {
    const { rig, node } = await oneNode()
    const stream = node.events({ type: ['memberJoined', 'memberLeft'] })
    const events = stream[Symbol.asyncIterator]()
    await stream.ready
    for (const reason of ['left', 'timedOut']) {
      const other = await rig.node()
      const { value: joined } = await events.next()
      expect(joined).toMatchObject({ type: 'memberJoined', member: { role: 'api' } })
      if (reason === 'left') await other.close()
      else other.line.cut = true
      expect((await events.next()).value).toMatchObject({
        type: 'memberLeft',
        reason,
        member: { id: joined.member.id },
      })
    }
  })
})
