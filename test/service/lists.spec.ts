import { LIMITS, METHODS, parseRequest, OPERATIONS, type Method } from '#contract'
import { startSessionApi } from '#session-api'
import { parseSettings } from '#settings'
import type { Service } from '../../libs/host/src/service.js'
import { silent } from '../support/kafka.js'
import { http, stopAll, tempFolder } from '../support/processes.js'
import { nestClient } from './wire.js'
import { z } from 'zod'

/** Builds a request's field around a list. */
type Wrap = (list: unknown[]) => unknown

/** Every list that a schema describes, at any depth. */
function* listsIn(schema, path: string, wrap: Wrap): Generator<[string, object, Wrap]> {
  for (const option of schema.anyOf ?? []) yield* listsIn(option, path, wrap)
  for (const [key, field] of Object.entries(schema.properties ?? {}))
    yield* listsIn(field, `${path}.${key}`, (list) => wrap({ [key]: list } as never))
  if (schema.additionalProperties)
    yield* listsIn(schema.additionalProperties, `${path}.*`, (list) => wrap({ a: list } as never))
  if (schema.type !== 'array') return
  yield [path, schema, wrap]
  yield* listsIn(schema.items, `${path}[]`, (list) => wrap([list]))
}

/** Says how many entries a list of bad ones had read when its request was refused. */
function entriesRead(method: Method, wrap: Wrap, length: number) {
  const read = new Set<unknown>()
  const list = new Proxy(Array(length).fill({}), {
    get: (target, key) => (/^\d+$/.test(String(key)) && read.add(key), target[key]),
  })
  expect(() => parseRequest(method, wrap(list))).toThrow()
  return read.size
}

describe('every list of every request', () => {
  const lists = METHODS.flatMap((method) =>
    [...listsIn(z.toJSONSchema(OPERATIONS[method].request, { io: 'input' }), method, (list) => list)].map(
      ([path, { maxItems, items }, wrap]) => ({ method, path, maxItems, items, wrap }),
    ),
  )

  it('is found by this test', () => {
    expect(lists.map(({ path }) => path)).toEqual(
      expect.arrayContaining(['get.copy', 'update.edit[].path', 'amend.append.*', 'events.type']),
    )
  })

  it.each(lists)('has its length checked first: $path', ({ method, maxItems, wrap }) => {
    expect(maxItems).toBeGreaterThan(0)
    expect(entriesRead(method, wrap, maxItems + 1)).toBe(0)
  })

  it.each(lists.filter(({ items }) => items.type))(
    'is read no further than its first bad entry: $path',
    ({ method, maxItems, wrap }) => expect(entriesRead(method, wrap, maxItems)).toBe(1),
  )
})

describe('a node', () => {
  let node: Service & { tcp: string }
  let nest: ReturnType<typeof nestClient>
  beforeAll(async () => {
    const settings = parseSettings({ dataDir: tempFolder(), httpPort: 0, tcpPort: 0 })
    node = (await startSessionApi(settings, silent)) as typeof node
    await node.ready()
    nest = nestClient(node)
  })
  afterAll(async () => {
    nest.proxy.close()
    await node.close()
    await stopAll()
  })

  const many = Array(340_000).fill({})
  it.each([
    [{ edit: many }, 'TOO_LARGE', '"edit" is over the limit of 65536 entries'],
    [{ edit: [{ path: many }] }, 'TOO_LARGE', '"edit.0.path" is over the limit of 64 entries'],
    [{ edit: [{ path: ['a'], append: many }] }, 'TOO_LARGE', '"edit.0.append" is over the limit'],
    [{ append: { a: many } }, 'TOO_LARGE', '"append.a" is over the limit'],
    [{ remove: many }, 'TOO_LARGE', '"remove" is over the limit of 1024 entries'],
    [{ edit: [{ path: ['a'] }, ...many.slice(-60_000)] }, 'INVALID_REQUEST', '"edit.1.path"'],
  ])('names the list that it refuses, over TCP and HTTP (%#)', async (body, code, words) => {
    const message = expect.stringContaining(words)
    await expect(nest.send('update', { id: 'a', ...body })).rejects.toEqual({ code, message })
    await expect(nest.send('amend', { all: true, ...body })).rejects.toEqual({ code, message })
    for (const route of ['PATCH /v1/session', 'PATCH /v1/sessions?all=true'])
      expect((await http(node, route, { id: 'a', body })).body).toMatchObject({ code, detail: message })
  })

  it('refuses too many types of event', async () => {
    for (const method of ['history', 'events'])
      await expect(nest.send(method, { type: many })).rejects.toMatchObject({ code: 'TOO_LARGE' })
  })

  it('takes as many edits as a store can fit in a request', async () => {
    expect(LIMITS.edits * '{"path":["a",""]},'.length).toBeGreaterThan(LIMITS.requestBytes)

    const keys = Array.from({ length: 25_000 }, (_, index) => index.toString(36))
    const filled = () => Object.fromEntries(keys.map((key) => [key, 0]))
    const attributes = { a: filled(), b: filled() }
    const { id } = await nest.send('create', { attributes })
    const edit = keys.flatMap((key) => [{ path: ['a', key] }, { path: ['b', key] }])
    expect((await nest.send('update', { id, edit, timeoutMs: 30_000 })).attributes).toEqual({ a: {}, b: {} })
  })
})
