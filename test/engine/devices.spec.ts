import { hash } from 'node:crypto'
import { DEVICE_NOTE } from '#contract'
import { at, code, oneNode, Rig, until } from './rig.js'

const PHONE = { userAgent: 'Phone/1.0', address: '203.0.113.7' }
const keyed = (scopes: string[]) => ({
  applications: { shop: { keys: [{ name: 'web', sha256: hash('sha256', 'the-key'), scopes }] } },
})

describe("a user's devices", () => {
  async function users() {
    const { rig, node } = await oneNode(keyed(['sessions']))
    const web = node.withKey('the-key')
    const phone = await web.create({ principal: 'ada', device: PHONE })
    rig.now += 1000
    const [laptop, bob, guest] = [
      await web.create({ principal: 'ada' }),
      await web.create({ principal: 'bob' }),
      await web.create(),
    ]
    return { rig, node, web, phone, laptop, bob, guest }
  }

  it('are listed with the current one first, and nobody else is', async () => {
    const { web, phone, laptop, guest } = await users()
    expect(await web.devices(phone.id)).toEqual([
      { handle: phone.handle, ...PHONE, createdAt: at(0), accessedAt: at(0), isCurrent: true },
      {
        handle: laptop.handle,
        userAgent: null,
        address: null,
        createdAt: at(1000),
        accessedAt: at(1000),
        isCurrent: false,
      },
    ])
    await web.create()
    expect(await web.devices(guest.id)).toMatchObject([{ handle: guest.handle }])
  })

  it('can be ended by their own principal only', async () => {
    const { web, phone, laptop, bob, guest } = await users()
    const other = await web.create()
    for (const [asker, target] of [
      [bob, phone],
      [guest, phone],
      [guest, other],
      [phone, guest],
    ])
      expect(await web.logoutDevice(asker.id, target.handle)).toEqual({ ended: 0 })
    expect(await web.logoutOthers(guest.id)).toEqual({ ended: 0 })
    expect(await web.logoutDevice(laptop.id, phone.handle)).toEqual({ ended: 1 })
    await web.create({ principal: 'ada' })
    expect(await web.logoutOthers(laptop.id)).toEqual({ ended: 1 })
    const left = await Promise.all([phone, laptop, bob, guest, other].map(({ id }) => web.get(id)))
    expect(left.map(Boolean)).toEqual([false, true, true, true, true])
  })

  it('are closed to an id that has ended, been renewed or run out', async () => {
    const { rig, web, phone, laptop, bob } = await users()
    await web.invalidate(phone.id)
    await web.renewId(laptop.id)
    await expect(web.logoutOthers(phone.id)).rejects.toMatchObject(code('SESSION_NOT_FOUND'))
    await expect(web.logoutDevice(laptop.id, laptop.handle)).rejects.toMatchObject(code('SESSION_NOT_FOUND'))
    rig.now += 3_600_000
    await expect(web.devices(bob.id)).rejects.toMatchObject(code('SESSION_NOT_FOUND'))
  })

  it('keep a bounded part of any user agent, until an erasure', async () => {
    const { node } = await oneNode()
    const { id, notes } = await node.create({
      principal: 'ada',
      device: { userAgent: `x${'😀'.repeat(9000)}` },
    })
    expect(notes[DEVICE_NOTE].userAgent).toHaveLength(512)
    await node.update(id, { principal: 'ada', device: PHONE })
    expect(JSON.stringify(await node.history())).toContain(PHONE.address)
    await node.erase({ principal: 'ada' })
    expect(JSON.stringify(await node.history())).not.toMatch(/Phone|203\.0|😀/u)
  })

  it('show the address, whatever the browser calls itself', async () => {
    const { node } = await oneNode()
    const device = { ...PHONE, userAgent: 'Mozilla/5.0 (+https://a:b@example.com)' }
    const { id } = await node.create({ principal: 'ada', device })
    expect(await node.devices(id)).toMatchObject([{ userAgent: null, address: PHONE.address }])
  })

  it('are found and ended across shares', async () => {
    const rig = await Rig.open()
    const [a] = await Promise.all([1, 2].map((n) => rig.node({ share: `${n}/2`, address: `node-${n}:1` })))
    await until(async () => (await a.cluster()).partitions.every(({ holders }) => holders.length > 0))
    const ids = ['a', 'b', 'c', 'd', 'e', 'f']
    for (const id of ids) await a.create({ id, principal: 'ada' })
    for (const id of ids) expect(await a.devices(id)).toHaveLength(6)
    expect(await a.logoutOthers('a')).toEqual({ ended: 5 })
  })
})

describe('authenticatedAt', () => {
  it('moves at every login, and at nothing else', async () => {
    const { rig, node } = await oneNode()
    const { id, authenticatedAt } = await node.create()
    const after = async (changes: object) => (
      (rig.now += 1000),
      (await node.update(id, changes)).authenticatedAt
    )
    expect([
      authenticatedAt,
      await after({ principal: 'ada' }),
      await after({ set: { a: 1 }, authType: 'otp' }),
      await after({ principal: 'ada' }),
      await after({ principal: null }),
      await after({ principal: 'bob', moved: true }),
    ]).toEqual([null, at(1000), at(1000), at(3000), null, null])
  })

  it('does not make a weak login pass for the strong one before it', async () => {
    const { rig, node } = await oneNode()
    const { id } = await node.create({ principal: 'ada', authType: 'passkey' })
    rig.now += 1000
    expect(await node.update(id, { principal: 'ada' })).toMatchObject({ authType: null })
    await node.update(id, { principal: 'ada', authType: 'passkey' })
    await node.update(id, { principal: null })
    expect(await node.update(id, { principal: 'bob' })).toMatchObject({ authType: null })
  })
})
