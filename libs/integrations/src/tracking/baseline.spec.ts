import fc from 'fast-check'
import { inspect } from 'node:util'
import { watch, watchLazily } from './assignments.js'
import { Baseline } from './baseline.js'
import type { Delta } from './delta.js'

function deltaOf<T extends object>(data: T, change: (data: T) => unknown) {
  const before = new Baseline(data)
  change(data)
  return before.deltaTo(new Baseline(data))
}

const asJson = (value: unknown) => JSON.parse(JSON.stringify(value))
const own = (target: object, key: string, value: unknown) =>
  Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true })

function apply(data, { set = {}, remove = [], append = {}, edit = [] }: Delta = {}) {
  for (const [name, value] of Object.entries(set)) own(data, name, value)
  for (const name of remove) delete data[name]
  for (const [name, items] of Object.entries(append)) data[name].push(...items)
  for (const { path, value, append } of edit) {
    const parent = path.slice(0, -1).reduce((object, key) => object[key], data)
    if (append) parent[path.at(-1)!].push(...append)
    else if (value === undefined) delete parent[path.at(-1)!]
    else own(parent, path.at(-1)!, value)
  }
  return data
}

it('finds nothing in what was left alone, or was given an equal value', () => {
  expect(deltaOf({ a: { b: [1] }, c: { d: 1 } }, (data) => (data.c = { d: 1 }))).toBeUndefined()
})

it('edits a loaded object key by key, at any depth', () => {
  const delta = deltaOf({ user: { prefs: { a: 1, b: 2 }, name: 'ada' } }, ({ user }) => {
    user.prefs.a = 0
    Reflect.deleteProperty(user.prefs, 'b')
  })
  expect(delta).toEqual({
    edit: [{ path: ['user', 'prefs', 'a'], value: 0 }, { path: ['user', 'prefs', 'b'] }],
  })
})

it('replaces an assigned object and any array whole', () => {
  const delta = deltaOf({ user: { a: 1, b: 1 }, list: [{ a: 1 }] }, (data) => {
    data.user = { ...data.user, a: 2 }
    data.list[0]!.a = 2
  })
  expect(delta).toEqual({ set: { user: { a: 2, b: 1 }, list: [{ a: 2 }] } })
})

it('appends to an array that only grew at its end, at any depth', () => {
  const data = { grown: [1], flash: { info: ['a'] }, shifted: [1], replaced: [1] }
  const change = () => {
    data.grown.push(2, 3)
    data.flash.info.push('b')
    data.shifted.unshift(0)
    data.replaced = [1, 2]
  }
  expect(deltaOf(data, change)).toEqual({
    append: { grown: [2, 3] },
    edit: [{ path: ['flash', 'info'], append: ['b'] }],
    set: { shifted: [0, 1], replaced: [1, 2] },
  })
})

it('appends whole items, and only if those before them are as they were', () => {
  const grown = [{ a: [1] }, [[]]] as unknown[]
  const data = { grown, deeper: [[1]], wider: [{ a: 1 }] as object[] }
  const change = () => {
    grown.push({ b: { c: [] } }, [null, {}])
    data.deeper[0]!.push(2)
    Object.assign(data.wider[0]!, { b: 2 })
  }
  expect(deltaOf(data, change)).toEqual({
    append: { grown: [{ b: { c: [] } }, [null, {}]] },
    set: { deeper: [[1, 2]], wider: [{ a: 1, b: 2 }] },
  })
})

it('counts the order of keys inside an array only if it is asked to', () => {
  const [before, after] = [new Baseline({ list: [{ a: 1, b: 2 }] }), new Baseline({ list: [{ b: 2, a: 1 }] })]
  expect(before.deltaTo(after)).toBeUndefined()
  expect(before.deltaTo(after, { ordered: true })).toEqual({
    edit: [{ path: ['list'], value: [{ b: 2, a: 1 }] }],
  })
})

it('writes an attribute whole in place of thousands of edits', () => {
  const fill = ({ seen }) => Array.from({ length: 3000 }, (_, n) => (seen[`k${n}`] = 1))
  expect(Object.keys(deltaOf({ seen: {} }, fill)!)).toEqual(['set'])
})

it.each([watch, watchLazily])('sees an equal value that is assigned to a watched object', (start) => {
  const data = { room: 'lobby', user: { name: 'ada', age: 1 }, cart: [1], last: 1 as number | undefined }
  const shown = inspect(data)
  start(data)
  const delta = deltaOf(data, () => {
    data.room = 'lobby'
    data.user.name = 'ada'
    data.cart = data.cart ?? []
    delete data.last
    data.last = 1
  })
  expect(delta).toEqual({ set: { room: 'lobby', last: 1 }, edit: [{ path: ['user', 'name'], value: 'ada' }] })
  expect(inspect(data)).toBe(shown)
  start(data)
  expect(deltaOf(data, () => {})).toBeUndefined()
})

it('sees values as JSON.stringify does', () => {
  const data = {
    falsy: [null, '', 0, false],
    date: new Date(0),
    gone: undefined,
    method() {},
    nested: {
      method() {},
      nan: NaN,
      map: new Map([[1, 2]]),
      boxed: new String('a'),
      holes: [undefined, () => {}],
    },
    bytes: Buffer.from('a'),
  }
  expect(new Baseline(data).attributes).toEqual(asJson(data))
  const listed = { list: [data, Object.create({ inherited: 1 }), JSON.parse('{"__proto__":[1]}')] }
  expect(JSON.stringify(new Baseline(listed).attributes)).toBe(JSON.stringify(listed))
})

it('names the attribute that holds a BigInt or a cycle', () => {
  const loop = { self: {} }
  loop.self = loop
  expect(() => new Baseline({ total: [1n] })).toThrow(/"total" holds a BigInt/)
  expect(() => new Baseline({ loop })).toThrow(/"loop" holds a cycle/)
})

it('gives a delta that turns the old attributes into the new, whatever was done to them', () => {
  const key = fc.constantFrom('a', 'b', 'c', '__proto__', 'constructor')
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(null, 0, 1, '', 'x', false),
      fc.array(tie('value'), { maxLength: 2 }),
      fc.array(fc.tuple(key, tie('value')), { maxLength: 4 }).map(Object.fromEntries),
    ),
  }))
  const step = fc.record({
    path: fc.array(key, { maxLength: 3 }),
    key,
    value: fc.option(value, { nil: undefined }),
  })
  fc.assert(
    fc.property(fc.array(fc.tuple(key, value)), fc.array(step), (entries, steps) => {
      const data = asJson(Object.fromEntries(entries))
      const stored = asJson(data)
      const delta = deltaOf(data, () => {
        for (const step of steps) {
          let parent = data
          for (const name of step.path) {
            const child = Object.hasOwn(parent, name) && parent[name]
            if (child && typeof child === 'object' && !Array.isArray(child)) parent = child
          }
          own(parent, step.key, step.value === undefined ? undefined : asJson(step.value))
        }
      })
      const sorted = (value: unknown) =>
        JSON.stringify(value, (_key, item) =>
          item && typeof item === 'object' && !Array.isArray(item)
            ? Object.fromEntries(Object.entries(item).sort(([a], [b]) => a.localeCompare(b)))
            : item,
        )
      expect(sorted(apply(stored, delta && asJson(delta)))).toBe(sorted(data))
    }),
    { seed: 1, numRuns: 500 },
  )
})
