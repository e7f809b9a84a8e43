// What is sealed with no setting.
import { code, oneNode, Rig } from './rig.js'

const TOKEN = 'hush-hush'

it('keeps credentials out of every answer and the log, and ordinary values in', async () => {
  const { rig, node } = await oneNode()
  const plain = { cart: ['tea'], author: 'Lovelace', passport: { user: 7 } }
  const attributes = { ...plain, csrfToken: TOKEN, grant: { response: JSON.stringify({ id_token: TOKEN }) } }
  const notes = { device: 'phone', upstream: `Bearer ${TOKEN}` }
  const created = await node.create({ attributes, notes })
  const { id, handle } = await node.renewId(created.id)
  expect(await node.get(id)).toMatchObject({ attributes, notes })
  const inspected = await node.inspect(handle)
  expect(inspected).toMatchObject({ secretAttributes: ['csrfToken', 'grant'], secretNotes: ['upstream'] })
  expect([inspected!.attributes, inspected!.notes]).toEqual([plain, { device: 'phone' }])
  await node.invalidate(id)

  const records = (await rig.records()).map(({ value }) => value?.toString('latin1'))
  for (const text of [await node.history(), records].map((each) => JSON.stringify(each)))
    expect([text.includes('hush'), text.includes('tea')]).toEqual([false, true])
})

it('judges the value that an edit leaves', async () => {
  const { node } = await oneNode()
  const { id, handle } = await node.create({ attributes: { user: { name: 'ada' } } })
  await node.update(id, { edit: [{ path: ['user', 'accessToken'], value: TOKEN }] })
  expect((await node.inspect(handle))!.secretAttributes).toEqual(['user'])
  await node.update(id, { edit: [{ path: ['user', 'accessToken'] }] })
  expect((await node.inspect(handle))!.attributes).toEqual({ user: { name: 'ada' } })
  expect(JSON.stringify(await node.history())).not.toContain('hush')
})

it('leaves the names in plainAttributes readable, unless secretAttributes has them too', async () => {
  const { node } = await oneNode({ plainAttributes: 'tokens|game|both', secretAttributes: 'both' })
  const { handle } = await node.create({
    attributes: { tokens: 3, game: { token: 'hat' }, both: 1, token: 1 },
  })
  expect(await node.inspect(handle)).toMatchObject({
    attributes: { tokens: 3, game: { token: 'hat' } },
    secretAttributes: ['both', 'token'],
  })
})

it('seals what was stored in the clear at the next write, and not at an access', async () => {
  const rig = await Rig.open({ encryptionKeys: [`one:${Buffer.alloc(32).toString('base64')}`] })
  const lax = await rig.node({ plainAttributes: '.*' })
  const content = { attributes: { user: { password: TOKEN }, token: TOKEN, n: 1 }, notes: { jwt: TOKEN } }
  const { id, handle, version } = await lax.create(content)
  await lax.close()
  const node = await rig.node()
  expect(await node.access(id)).toMatchObject({ version })

  const updated = await node.update(id, { increment: { n: 1 }, remove: ['token'] }, { ifVersion: version })
  expect(updated).toMatchObject({ version: version + 1, notes: content.notes })
  expect(updated.attributes).toEqual({ user: { password: TOKEN }, n: 2 })
  expect(await node.inspect(handle)).toMatchObject({ secretAttributes: ['user'], secretNotes: ['jwt'] })
})

describe('an administrator', () => {
  it.each([
    { set: { user: { apiKey: TOKEN } } },
    { append: { headers: [`Bearer ${TOKEN}`] } },
    { edit: [{ path: ['user', 'password'], value: TOKEN }] },
    { notes: { token: TOKEN } },
  ])('cannot write %j', async (change) => {
    const { node } = await oneNode()
    const { id, version } = await node.create({ attributes: { user: {} } })
    await expect(node.amend({ all: true }, change)).rejects.toMatchObject(
      code('INVALID_REQUEST', /is secret/),
    )
    expect(await node.get(id)).toMatchObject({ version })
  })

  it('selects by and replaces an ordinary value, though one session has a credential under that name', async () => {
    const { node } = await oneNode()
    await node.create({ attributes: { returnTo: '/cart' } })
    const { id } = await node.create({ attributes: { returnTo: `/reset?token=${TOKEN}` } })
    expect(await node.count({ attribute: 'returnTo', value: '/cart' })).toBe(1)
    await expect(node.count({ attribute: 'returnTo', value: '/reset?token=guess' })).rejects.toMatchObject(
      code('INVALID_REQUEST', /holds a credential/),
    )
    expect(await node.amend({ all: true }, { set: { returnTo: '/' } })).toEqual({ amended: 2 })
    expect((await node.get(id))!.attributes).toEqual({ returnTo: '/' })
  })
})
