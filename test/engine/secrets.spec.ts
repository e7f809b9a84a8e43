import { createDecipheriv, createHmac, randomBytes } from 'node:crypto'
import { jest } from '@jest/globals'
import { decodeEntry, type ValueInterceptor } from '#codec'
import { LIMITS, OPERATORS } from '#contract'
import { REMEMBERED_MS } from '../../libs/engine/src/cluster/policies.js'
import { code, oneNode, Rig, twoNodes, until } from './rig.js'

const secretAttributes = 'token|vault.*'
const TOKEN = 'ya29.hush-hush'
const encryptionKeys = [`one:${randomBytes(32).toString('base64')}`]

async function commitsIn(rig: Rig) {
  return (await rig.records()).map(decodeEntry).flatMap((entry) => ('commit' in entry ? [entry.commit] : []))
}

it('lets the holder read and change a secret with every operator, on any node', async () => {
  const { a, b } = await twoNodes({ secretAttributes })
  const attributes = { token: TOKEN, vaultUses: 1, vaultScopes: ['mail'], vault: { access: 'a' }, cart: 1 }
  const { id, ...created } = await a.create({ attributes })
  expect(created.attributes).toEqual(attributes)

  const updated = await b.update(id, {
    increment: { vaultUses: 2 },
    append: { vaultScopes: ['files'] },
    edit: [{ path: ['vault', 'access'], value: 'b' }],
    remove: ['token'],
  })
  const now = { vaultUses: 3, vaultScopes: ['mail', 'files'], vault: { access: 'b' }, cart: 1 }
  expect(updated.attributes).toEqual(now)
  expect(updated.previous).toEqual({ ...attributes, cart: undefined })
  expect((await a.update(id, { set: { vaultUses: 3 } })).version).toBe(updated.version)
  for (const session of [await a.get(id), await a.access(id), await a.get(id)]) {
    expect(session!.attributes).toEqual(now)
    expect(session).not.toHaveProperty('secretAttributes')
  }
})

it('shows everybody else the name, and the rest of the session', async () => {
  const { rig, node } = await oneNode({ secretAttributes })
  const stream = node.events({ type: ['attributeSet', 'attributeRemoved', 'invalidated'] })
  await stream.ready
  const { id, handle, createdAt } = await node.create({
    attributes: { token: TOKEN, vault: TOKEN, tokenized: 2 },
    notes: { vault: 'a note' },
  })
  await node.get(id)
  await node.get(id)
  const shown = {
    attributes: { tokenized: 2 },
    secretAttributes: ['token', 'vault'],
    notes: { vault: 'a note' },
  }
  const states = [
    await node.inspect(handle),
    await node.inspect(handle, { at: createdAt }),
    ...(await node.find({ attribute: 'tokenized', value: 2 })).sessions,
  ]
  expect(states).toMatchObject([shown, shown, shown])

  await node.update(id, { set: { token: `${TOKEN}2` }, remove: ['vault'] })
  await node.invalidate(id)
  const { events } = await node.history({ handle, type: ['attributeSet', 'attributeRemoved', 'invalidated'] })
  const heard = []
  for await (const event of stream) if (heard.push(event) === events.length) break
  expect(heard).toMatchObject(events)
  expect(events.map(({ name, secret, value }) => [name, secret, value])).toEqual([
    ['token', true, undefined],
    ['vault', true, undefined],
    ['tokenized', undefined, 2],
    ['token', true, undefined],
    ['vault', true, undefined],
    [undefined, undefined, undefined],
  ])
  expect(events.at(-1)).toMatchObject({ attributes: { tokenized: 2 }, secretAttributes: ['token'] })
  const records = (await rig.records()).map(({ value }) => value?.toString('latin1'))
  expect(JSON.stringify([states, events, heard, records, rig.logged])).not.toMatch(/hush|unreadable/)
})

it('stores a secret as docs/formats.md says', async () => {
  const { rig, node } = await oneNode({ secretAttributes })
  const { id, handle } = await node.create({ attributes: { token: TOKEN } })
  const event = (await commitsIn(rig)).at(-1)!.steps[0].events[1]
  const { flags, size, data } = event.value
  const key = createHmac('sha256', 'sojourn secret attribute').update(`${handle}\0${id}`).digest()
  const decipher = createDecipheriv('aes-256-gcm', key, data.subarray(0, 12))
  decipher.setAAD(Buffer.from('token')).setAuthTag(data.subarray(-16))
  const text = Buffer.concat([decipher.update(data.subarray(12, -16)), decipher.final()]).toString()
  expect({ flags, size, text }).toEqual({ flags: 256, size: TOKEN.length + 2, text: `"${TOKEN}"` })
})

it('keeps no opened secret in memory between reads', async () => {
  const { node } = await oneNode({ secretAttributes })
  const growth = async (name: string) => {
    const { id } = await node.create({ attributes: { [name]: TOKEN } })
    const before = await node.metric('cache_bytes')
    for (let read = 0; read < 3; read++) await node.get(id)
    return (await node.metric('cache_bytes')) - before
  }
  expect(await growth('cart')).toBeGreaterThan(0)
  expect(await growth('token')).toBe(0)
})

it('passes a secret through every interceptor, already sealed', async () => {
  const seen: [number, true | undefined, string][] = []
  const interceptors = [1, 2, 4, 5, 7].map((bit): ValueInterceptor => ({
    name: `reverse ${bit}`,
    bit,
    write: (data, { secret }) => (seen.push([bit, secret, data.toString()]), Buffer.from(data).reverse()),
    read: (data) => Buffer.from(data).reverse(),
  }))
  const settings = { secretAttributes, interceptors, encryptionKeys, compressAboveBytes: 0, metering: true }
  const { node } = await oneNode(settings)
  const token = TOKEN.repeat(20)
  const { id } = await node.create({ attributes: { token } })
  expect(seen.map(([bit, secret]) => [bit, secret])).toEqual([1, 2, 4, 5, 7].map((bit) => [bit, true]))
  expect(JSON.stringify(seen)).not.toMatch(/hush|hsuh/)
  expect(await node.metric('value_bytes_total{direction="write"}')).toBe(token.length + 2)
  expect((await node.get(id))!.attributes).toEqual({ token })
})

describe('renewId', () => {
  it('seals again in its own commit, once however often it is repeated', async () => {
    const { rig, a, b } = await twoNodes({ secretAttributes })
    const attributes = { token: TOKEN, cart: 1, vault: [1] }
    const { id } = await a.create({ attributes })
    const secret = 's'.repeat(32)
    const renewed = await a.renewId(id, { secret })
    expect(renewed).toMatchObject({ attributes, version: 2 })
    expect(await b.renewId(id, { secret })).toEqual(renewed)
    expect(Object.entries((await b.get(renewed.id))!.attributes)).toEqual(Object.entries(attributes))

    const commits = (await commitsIn(rig)).filter(({ steps }) => steps.length > 0)
    expect(commits.slice(1)).toMatchObject([
      { steps: [{ events: [{ type: 'idChanged' }, { name: 'token' }, { name: 'vault' }] }] },
    ])
  })

  it('leaves the version of a session without secrets alone', async () => {
    const { node } = await oneNode({ secretAttributes })
    const { id, version } = await node.create({ attributes: { cart: 1 } })
    expect((await node.renewId(id)).version).toBe(version)
  })

  it('takes along a secret that another node wrote first', async () => {
    const { a, b } = await twoNodes({ secretAttributes })
    const { id } = await a.create({ attributes: { token: 'old' } })
    await b.get(id)
    const release = b.line.lag()
    await a.update(id, { set: { token: 'new', vault: 'too' } })
    const renewal = b.renewId(id)
    release()
    expect((await a.get((await renewal).id))!.attributes).toEqual({ token: 'new', vault: 'too' })
  })

  it('fits the largest session into one commit', async () => {
    const longKey = [`${'k'.repeat(64)}:${randomBytes(32).toString('base64')}`]
    const { node } = await oneNode({ secretAttributes, encryptionKeys: longKey })
    const value = 'x'.repeat(LIMITS.sessionBytes / LIMITS.attributes - 11)
    const names = Array.from({ length: LIMITS.attributes }, (_, index) => `vault${1000 + index}`)
    const attributes = Object.fromEntries(names.map((name) => [name, value]))
    const { id } = await node.create({ attributes })
    expect((await node.renewId(id)).attributes).toEqual(attributes)
  })
})

describe('without the id', () => {
  /** A new operator fails here until it has a case. */
  const WRITES = {
    set: (name: string) => ({ [name]: 1 }),
    increment: (name: string) => ({ [name]: 1 }),
    append: (name: string) => ({ [name]: [1] }),
    edit: (name: string) => [{ path: [`${name}s`, 'access'], value: 1 }],
    notes: (name: string) => ({ [name === 'vault' ? 'accessToken' : name]: 'x' }),
  }

  it.each(OPERATORS.filter((name) => !name.startsWith('remove')))(
    'amend refuses to write a secret by %s, and changes nothing',
    async (operator) => {
      const { node } = await oneNode({ secretAttributes })
      const { handle } = await node.create({ attributes: { plains: {} } })
      expect(await node.amend({ handle }, { [operator]: WRITES[operator]('plain') })).toEqual({ amended: 1 })
      const { version } = (await node.inspect(handle))!
      const change = { [operator]: WRITES[operator]('vault') }
      await expect(node.amend({ all: true }, { notes: { seen: true }, ...change })).rejects.toMatchObject(
        code('INVALID_REQUEST', /is secret/),
      )
      expect((await node.inspect(handle))!.version).toBe(version)
    },
  )

  it('amend changes the rest, and can remove a secret', async () => {
    const { node } = await oneNode({ secretAttributes })
    const { id } = await node.create({ attributes: { token: TOKEN, vault: TOKEN } })
    expect(await node.amend({ all: true }, { set: { role: 'guest' }, remove: ['vault'] })).toEqual({
      amended: 1,
    })
    expect((await node.get(id))!.attributes).toEqual({ token: TOKEN, role: 'guest' })
  })

  it.each(['find', 'count', 'revoke', 'warm'] as const)(
    '%s refuses to select by its value',
    async (method) => {
      const { node } = await oneNode({ secretAttributes })
      await expect(node[method]({ attribute: 'token', value: TOKEN })).rejects.toMatchObject(
        code('INVALID_REQUEST', /"token" is secret/),
      )
    },
  )
})

describe('when the pattern changes', () => {
  async function withAndWithout() {
    const rig = await Rig.open({ removeUnloadableSessions: true })
    const [named, unnamed] = await Promise.all([
      rig.node({ applications: { default: { secretAttributes } } }),
      rig.node(),
    ])
    return { rig, named, unnamed }
  }

  it.each([
    ['it is set to the same', (node, id) => node.update(id, { set: { vault: 1 } })],
    ['another value is written', (node, id) => node.update(id, { increment: { views: 1 } })],
    ['the id is renewed', (node, id) => node.renewId(id)],
  ])('seals a plain value when %s', async (_, write) => {
    const { named, unnamed } = await withAndWithout()
    const { id, handle } = await unnamed.create({ attributes: { vault: 1, vaultScopes: ['mail'] } })
    const answer = await write(named, id)
    expect(answer.attributes).toMatchObject({ vault: 1, vaultScopes: ['mail'] })
    expect(answer.previous ?? {}).not.toHaveProperty('vaultScopes')
    expect((await named.inspect(handle))!.secretAttributes).toEqual(['vault', 'vaultScopes'])
    expect((await named.history({ handle })).events.at(-1)).not.toHaveProperty('previous')
  })

  it('keeps a secret secret on a node without the pattern, until plainAttributes exempts it', async () => {
    const { rig, named, unnamed } = await withAndWithout()
    const created = await named.create({ attributes: { vaultKept: TOKEN, vault: [TOKEN] } })
    const { handle } = created
    await named.close()
    const { id } = await unnamed.renewId(created.id)
    await unnamed.update(id, { set: { vaultKept: `${TOKEN}2` }, append: { vault: [2] } })
    expect((await unnamed.inspect(handle))!.secretAttributes).toEqual(['vaultKept', 'vault'])

    // A right guess and a wrong one get the same answer, and end nothing.
    for (const value of [`${TOKEN}2`, 'wrong']) {
      const refusal = { message: expect.stringMatching(/"vaultKept" is secret/) }
      await expect(unnamed.revoke({ attribute: 'vaultKept', value })).rejects.toMatchObject(refusal)
      await expect(unnamed.amend({ handle }, { set: { vaultKept: value } })).rejects.toMatchObject(refusal)
    }

    await unnamed.close()
    const exempting = await rig.node({ plainAttributes: 'vaultKept' })
    const real = performance.now.bind(performance)
    const later = jest.spyOn(performance, 'now').mockImplementation(() => real() + REMEMBERED_MS)
    await until(() => exempting.engine.trusted('default').application.plainAttributes)
    later.mockRestore()
    const { attributes } = await exempting.update(id, { set: { vaultKept: 'plain' } })
    expect(attributes).toEqual({ vaultKept: 'plain', vault: [TOKEN, 2] })
    const event = (await exempting.history({ handle })).events.at(-1)
    expect(event).toMatchObject({ value: 'plain', secret: true })
    expect(event).not.toHaveProperty('previous')
  })
})
