import { jest } from '@jest/globals'
import fc from 'fast-check'
import { LocalSessions } from '#in-process'
import { oneNode, Rig, START, twoNodes } from './rig.js'

afterEach(() => jest.restoreAllMocks())

/** What the node answers to each call from now on. */
function overhear({ engine }) {
  const call = engine.call.bind(engine)
  const answers: string[] = []
  jest.spyOn(engine, 'call').mockImplementation(async (...request) => {
    const answer = await call(...request)
    answers.push(answer.json)
    return answer
  })
  return answers
}

async function copy(node, id: string) {
  await node.get(id)
  return node.get(id)
}

it.each(['text', 'accessToken'])(
  'of %s is confirmed at every read, and only what changed is sent',
  async (name) => {
    const { rig, node } = await oneNode()
    const { id } = await node.create({ attributes: { [name]: 'the value' } })
    const first = await copy(node, id)
    const answers = overhear(node)
    expect(await node.get(id)).toEqual(first)
    expect(answers).toEqual(['true'])

    rig.now += 120_000
    const accessed = await node.access(id)
    expect(answers[1]).not.toContain('the value')
    expect(accessed!.expiresAt).not.toBe(first.expiresAt)
    expect(accessed!.attributes).toEqual({ [name]: 'the value' })
  },
)

it('is not touched by what its readers do to their sessions', async () => {
  const { node } = await oneNode()
  const content = { attributes: { cart: [{ n: 1 }] }, notes: { seen: {} } }
  const { id } = await node.create(content)
  for (let i = 0; i < 5; i++) {
    const session = (await node.get(id))!
    expect(session).toMatchObject({ principal: null, ...content })
    expect(session.notes.seen).toEqual({})
    session.attributes.cart[0].n++
    session.notes.seen.by = 'me'
    session.principal = 'mallory'
  }
})

it('never shows in an answer, whatever happens to the session on another node', async () => {
  const { rig, a, b } = await twoNodes({ savePeriodSeconds: 1, maxInactiveSeconds: 10 })
  const values = fc.dictionary(fc.constantFrom('x', 'y', '__proto__'), fc.jsonValue({ maxDepth: 2 }))
  const step = fc.oneof(
    values.map((set) => (id) => b.update(id, { set })),
    values.map((notes) => (id) => b.update(id, { notes })),
    fc.option(fc.constant('ada')).map((principal) => (id) => b.update(id, { principal })),
    fc.integer({ min: 5, max: 20 }).map((seconds) => (id) => b.update(id, { maxInactiveSeconds: seconds })),
    fc.nat(4000).map((ms) => async () => (rig.now += ms)),
    fc.constantFrom(
      (id) => a.access(id),
      (id) => b.access(id),
      (id) => b.passivate(id),
    ),
    fc.constantFrom('renewId', 'invalidate', 'get', 'get').map((method) => (id) => b[method](id)),
  )
  const answers = overhear(a)
  const property = fc.asyncProperty(fc.array(step, { minLength: 10, maxLength: 20 }), async (steps) => {
    const { id } = await b.create()
    for (const step of steps) {
      await step(id).catch((error) => expect(error.code).toBe('SESSION_NOT_FOUND'))
      const copied = [await a.get(id), await a.get(id), await a.get(id)]
      const { json } = await b.engine.call(b.engine.trusted('default'), 'get', { id })
      for (const session of copied) expect(JSON.stringify(session)).toBe(JSON.stringify(JSON.parse(json)))
    }
  })
  await fc.assert(property, { seed: 20_261_221, numRuns: 30 })
  expect(answers.filter((answer) => answer === 'true').length).toBeGreaterThan(100)
  expect(answers.filter((answer) => answer.includes('"sameValues"')).length).toBeGreaterThan(5)
})

it('is told from other content with the same version and offset, as a restored log can have', async () => {
  const nodes = []
  for (const [index, owner] of ['ada', 'bob'].entries()) {
    const rig = await Rig.open({ partitions: 1 })
    rig.now = START + index
    nodes.push(await rig.node({ exclusive: true }))
    await nodes[index].create({ id: 'same', attributes: { owner } })
  }
  const [before, after] = nodes.map(({ engine }) => engine)
  const reader = new LocalSessions(before, before.trusted('default'))
  expect((await copy(reader, 'same')).attributes).toEqual({ owner: 'ada' })
  jest.spyOn(before, 'call').mockImplementation((...request) => after.call(...request))
  expect((await reader.get('same'))!.attributes).toEqual({ owner: 'bob' })
  await reader.close()
})

it('is not kept of values that pass through interceptors', async () => {
  const { node } = await oneNode({ encryptionKeys: [`first:${Buffer.alloc(32, 7).toString('base64')}`] })
  const { id } = await node.create({ attributes: { text: 'the value' } })
  await copy(node, id)
  const answers = overhear(node)
  expect((await node.get(id))!.attributes).toEqual({ text: 'the value' })
  expect(answers).toEqual([expect.stringContaining('the value')])
})

it('gives way to others within the bound on memory', async () => {
  const { node } = await oneNode({ cacheMegabytes: 1 })
  const ids: string[] = []
  for (let i = 0; i < 100; i++) {
    ids.push((await node.create({ attributes: { text: 'x'.repeat(2000) } })).id)
    await copy(node, ids[i])
  }
  const answers = overhear(node)
  for (const id of [ids[99], ids[0]]) await node.get(id)
  expect(answers).toEqual(['true', expect.stringContaining('xxx')])
})
