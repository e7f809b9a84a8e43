import fc from 'fast-check'
import { merge } from './merge.js'

const AT = 1_800_000_000_000

/** What the attribute `x` becomes, if the later request assigned it. */
const assigned = (base, theirs, mine) =>
  merge({ base: { x: base }, theirs: { x: theirs }, mine: { x: mine } }, { assigned: new Map([['x', true]]) })
    .x
const inPlace = (base, theirs, mine) => merge({ base, theirs, mine })

// Each row is what was loaded, what the earlier request saved, what the later one holds, and the result.
it.each([
  ['keeps both additions', [1], [1, 2], [1, 3], [1, 2, 3]],
  ['keeps both additions to what both created', undefined, ['a'], ['b'], ['a', 'b']],
  ['adds an equal item once', [], ['x'], ['x'], ['x']],
  ['adds an item again that was there before', ['x'], ['x', 'y'], ['x', 'x'], ['x', 'y', 'x']],
  [
    'adds an item once whose times differ',
    [],
    [{ a: 'x', at: AT }],
    [{ a: 'x', at: AT + 1 }],
    [{ a: 'x', at: AT + 1 }],
  ],
  ['adds one line for a product', [], [{ sku: 'tea', n: 1 }], [{ sku: 'tea', n: 2 }], [{ sku: 'tea', n: 2 }]],
  ['adds one item for an id', [], [{ id: 1, to: 'a' }], [{ id: 1, to: 'b' }], [{ id: 1, to: 'b' }]],
  [
    'keeps times that are all that items hold',
    [],
    [{ at: AT }],
    [{ at: AT + 1 }],
    [{ at: AT }, { at: AT + 1 }],
  ],
  ['adds to what is left after a removal', [1, 2], [2], [1, 2, 3], [2, 3]],
  ['adds to an array that was removed', [1], undefined, [1, 2], [2]],
  ['removes from what has grown', [1, 2], [1, 2, 3], [2], [2, 3]],
  ['makes both removals', [1, 2, 3], [2, 3], [1, 2], [2]],
  ['removes one of two equal items once', [1, 1], [1], [1], [1]],
  ['keeps a list within its cap', [1, 2, 3], [2, 3, 4], [2, 3, 5], [2, 3, 5]],
  ['does not bring back a removed item by changing it', [{ id: 1, n: 1 }], [], [{ id: 1, n: 2 }], []],
  ['does not join two tuples', undefined, [52.5, 13.4], [48.8, 2.3], [48.8, 2.3]],
  [
    'does not join two buffers',
    undefined,
    Buffer.from('ab').toJSON(),
    Buffer.from('yz').toJSON(),
    Buffer.from('yz').toJSON(),
  ],
  ['does not add to an array that replaces the loaded one', [1], [1, 2], [7, 8], [7, 8]],
  [
    'adds one line for a name',
    [],
    [{ name: 'tea', qty: 1 }],
    [{ name: 'tea', qty: 2 }],
    [{ name: 'tea', qty: 2 }],
  ],
  ['keeps an addition when items are sorted', [2, 1], [2, 1, 0], [1, 2], [1, 2, 0]],
  [
    'keeps edits to different items',
    [{ id: 1 }, { id: 2 }],
    [{ id: 1, done: true }, { id: 2 }],
    [{ id: 1 }, { id: 2, done: true }],
    [
      { id: 1, done: true },
      { id: 2, done: true },
    ],
  ],
  [
    'does not mix two users who differ only deep inside',
    undefined,
    { profile: { name: 'ada' }, roles: ['admin'] },
    { profile: { name: 'bob' }, roles: ['user'] },
    { profile: { name: 'bob' }, roles: ['user'] },
  ],
  ['keeps keys that both added', undefined, { a: 1 }, { b: 2 }, { a: 1, b: 2 }],
  ['does not mix two users', undefined, { name: 'ada', admin: true }, { name: 'bob' }, { name: 'bob' }],
  [
    "does not give a user another's role",
    { id: 1, n: 0 },
    { id: 1, n: 0, admin: true },
    { id: 2, n: 0 },
    { id: 2, n: 0 },
  ],
  [
    'does not mix two addresses',
    { a: 'x', zip: '1' },
    { a: 'y', zip: '2' },
    { a: 'z', zip: '1' },
    { a: 'z', zip: '1' },
  ],
  [
    'leaves what a copy did not change',
    { role: 'admin' },
    { role: 'guest' },
    { role: 'admin', a: 1 },
    { role: 'guest', a: 1 },
  ],
  ['does not undo a logout by a copy', { id: 1 }, undefined, { id: 1, seenAt: AT }, undefined],
  ['logs another user in after a logout', { id: 1 }, null, { id: 2 }, { id: 2 }],
  ['writes an equal value that was assigned', 'lobby', 'game', 'lobby', 'lobby'],
])('%s', (_, base, theirs, mine, expected) => expect(assigned(base, theirs, mine)).toEqual(expected))

it.each(['id', 'username'])(
  'does not change a user with another %s who has taken the place of the loaded one',
  (key) => {
    const [ada, bob] = [{ [key]: 'ada' }, { [key]: 'bob' }]
    expect(inPlace({ user: ada }, { user: bob }, { user: { ...ada, admin: true } })).toEqual({ user: bob })
  },
)

it.each([{}, { userId: 'nobody', roles: [] }])(
  "does not give one login another's roles, after %j",
  (base) => {
    const [theirs, mine] = [
      { userId: 'ada', roles: ['admin'] },
      { userId: 'bob', roles: ['user'] },
    ]
    expect(
      merge(
        { base, theirs, mine },
        {
          assigned: new Map([
            ['userId', true],
            ['roles', true],
          ]),
        },
      ),
    ).toEqual(mine)
  },
)

it('keeps first additions beside a text that both set', () => {
  const versions = { base: {}, theirs: { files: ['a'], last: 'a' }, mine: { files: ['b'], last: 'b' } }
  const assigned = new Map(['files', 'last'].map((name) => [name, true as const]))
  expect(merge(versions, { assigned })).toEqual({ files: ['a', 'b'], last: 'b' })
})

describe('a total that only the earlier request changed', () => {
  const [a, b, c] = [
    { sku: 'a', price: 1 },
    { sku: 'b', price: 10 },
    { sku: 'c', price: 100 },
  ]
  const cart = (...lines) => ({ cart: { lines, total: lines.reduce((sum, { price }) => sum + price, 0) } })
  const [noted, gift] = [
    { ...a, note: 'fragile' },
    { sku: 'gift', price: 0 },
  ]

  it.each([
    ['an addition and a note', cart(a, b, c), cart(noted, b), cart(noted, b, c)],
    ['an addition and a gift in front', cart(a, b, c), cart(gift, a, b), cart(gift, a, b, c)],
    ['a removal and a note on that line', cart(b), cart(noted, b), cart(b)],
    ['an edit and a note', cart(a, { ...b, price: 30 }), cart(noted, b), cart(noted, { ...b, price: 30 })],
    ['two changes that cannot be merged', cart(c, a, b), cart(gift, a, b), cart(gift, a, b)],
  ])('agrees with its lines after %s', (_, theirs, mine, expected) =>
    expect(inPlace(cart(a, b), theirs, mine)).toEqual(expected),
  )
})

describe('a number that both changed', () => {
  const cart = (...lines: number[]) => ({
    lines,
    total: lines.reduce((a, b) => a + b, 0),
    count: lines.length,
  })

  it.each([
    ['additions', cart(), cart(30), cart(5)],
    ['equal additions', cart(), cart(5), cart(5)],
    ['a removal and an addition', cart(30), cart(), cart(30, 5)],
    ['an addition and a removal', cart(30), cart(30, 5), cart()],
    ['removals', cart(30, 5), cart(5), cart(30)],
    ...[(n) => n.toFixed(2), (n) => `$${n}`, (n) => `${n},00 €`].map((format) => [
      `additions to a total of ${format(0)}`,
      ...[[], [30], [5]].map((lines) => ({ lines, total: format(lines[0] ?? 0) })),
    ]),
    [
      'two purchases',
      { credits: 10, owned: { a: false, b: false } },
      { credits: 0, owned: { a: true, b: false } },
      { credits: 0, owned: { a: false, b: true } },
    ],
    ['entries of a map', { n: { a: 1 }, sum: 1 }, { n: { a: 2 }, sum: 2 }, { n: { a: 1, b: 1 }, sum: 2 }],
  ])('agrees with its container after %s', (_, base, theirs, mine) => {
    expect(inPlace(base, theirs, mine)).toEqual(mine)
    expect(inPlace({ base }, { base: theirs }, { base: mine })).toEqual({ base: mine })
  })

  it('agrees with whatever stands beside it, if it is money', () => {
    const [base, mine] = [cart(10), cart(10, 6)].map((each) => ({ cart: { ...each, shipping: 'standard' } }))
    expect(inPlace(base, { cart: { ...cart(10), total: 25, shipping: 'express' } }, mine)).toEqual(mine)
  })

  it('undoes no removal, and nothing in a container that only the other changed, if it only counts requests', () => {
    expect(
      inPlace(
        { views: 1, roles: ['admin'], user: { token: 't' }, tags: [] },
        { views: 2, roles: [], user: { theme: 'dark' }, tags: ['a'] },
        { views: 2, roles: ['admin', 'new'], user: { token: 't', seenAt: AT }, tags: [] },
      ),
    ).toEqual({ views: 2, roles: ['new'], user: { theme: 'dark', seenAt: AT }, tags: ['a'] })
  })

  it.each([AT, AT / 1000, new Date(AT).toISOString()])('loses nothing if it is the time %j', (at) => {
    expect(inPlace({ a: [] }, { a: [1], seenAt: at }, { a: [2], seenAt: at })).toEqual({
      a: [1, 2],
      seenAt: at,
    })
  })
})

it.each([
  [
    { visits: 3, day: 'Monday' },
    { visits: 4, day: 'Tuesday' },
  ],
  [
    { views: 1, read: ['a'] },
    { views: 2, read: ['a', 'b'] },
  ],
  [{}, { visits: 1 }],
])('counts once what both did to %j, whatever the number is called', (base, both) =>
  expect(inPlace(base, both, both)).toEqual(both),
)

it('gives one side whole if the other changed nothing, under any keys', () => {
  const key = fc.constantFrom('a', 'id', '__proto__', 'constructor')
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(null, 0, 1, 'x'),
      fc.array(tie('value'), { maxLength: 3 }),
      fc.array(fc.tuple(key, tie('value')), { maxLength: 3 }).map(Object.fromEntries),
    ),
  }))
  const attributes = fc.array(fc.tuple(key, value)).map(Object.fromEntries)
  const property = fc.property(attributes, attributes, attributes, (base, one, other) => {
    expect([inPlace(base, base, one), inPlace(base, one, base)]).toEqual([one, one])
    expect(() => inPlace(base, one, other)).not.toThrow()
  })
  fc.assert(property, { seed: 1, numRuns: 500 })
})
