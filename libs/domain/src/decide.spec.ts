import fc from 'fast-check'
import {
  applies,
  decide,
  evolve,
  expiresAt,
  isLive,
  opens,
  recallCommand,
  SECRET_FLAGS,
  type JsonChanges,
  type Event,
  type Session,
} from './index.js'

const limits = { valueBytes: 1000, sessionBytes: 10_000, attributes: 10 }
const policy = { maxInactiveSeconds: 60, limits }
const open = (_kind, _name, value) => String(value.data ?? value)
const seal = (_kind, _name, json, secrecy) =>
  secrecy ? { flags: SECRET_FLAGS[secrecy], size: json.length, data: Buffer.from(json) } : json
const values = { seal, open, peek: open }
const context = (now: number, own = {}) => ({ now, policy: { ...policy, ...own }, values })

const commitOf = (session: Session | undefined, events: Event[], at = 0, command: string | null = null) => ({
  commitId: 'c',
  application: 'app',
  seq: (session?.seq ?? 0) + 1,
  basis: 0,
  at,
  steps: [{ command, events }],
})
const after = (session: Session | undefined, events: Event[], at = 0, command?: string) =>
  evolve(session, 'h', commitOf(session, events, at, command), 0)
const created = (fields = {}, own = {}) =>
  after(undefined, decide.create(undefined, 'id', fields, context(0, own)))
const json = (attributes: object) =>
  new Map(Object.entries(attributes).map(([name, value]) => [name, JSON.stringify(value)]))

describe('the verdict on a commit', () => {
  const session = created()
  const place = { offset: 10, horizon: 4 }
  const next = { ...commitOf(session, [{ type: 'passivated' }]), basis: 5 }

  it("takes only the session's next", () => {
    expect([1, 2, 3].map((seq) => applies(session, { ...next, seq }, place))).toEqual([false, true, false])
  })

  it('takes only one that was decided past the horizon, and on records before it', () => {
    expect([4, 5, 10, 11].map((basis) => applies(session, { ...next, basis }, place))).toEqual([
      false,
      true,
      true,
      false,
    ])
  })

  it('takes nothing after the end, and nothing but a creation first', () => {
    expect(applies({ ...session, ended: true }, next, place)).toBe(false)
    expect(applies(undefined, { ...next, seq: 1 }, place)).toBe(false)
  })
})

it("compares the whole of an id's hash, wherever it differs", () => {
  const idHash = '0'.repeat(32)
  for (let place = 0; place <= idHash.length; place++) {
    let read = 0
    const stored = idHash.replace(/./g, (digit, index) => (index === place ? '1' : digit))
    const watched = { length: stored.length, charCodeAt: (index) => (read++, stored.charCodeAt(index)) }
    expect([opens(idHash, { ...created(), idHash: watched as string }), read]).toEqual([
      stored === idHash,
      32,
    ])
  }
})

describe('expiry', () => {
  it('comes at the deadline, not before', () => {
    const session = created({}, { savePeriodSeconds: 0 })
    expect([59_999, 60_000, 60_001].map((now) => decide.expire(session, now).length)).toEqual([0, 1, 1])
  })

  it('is never early and at most a save period late, whatever the accesses and the period of each node', () => {
    const access = fc.record({
      gap: fc.integer({ min: 0, max: 59_999 }),
      period: fc.constantFrom(undefined, 0, 1, 30),
    })
    const property = fc.property(fc.array(access, { minLength: 1 }), (accesses) => {
      let session = created()
      let now = 0
      for (const { gap, period } of accesses) {
        now += gap
        expect(isLive(session, now)).toBe(true)
        const events = decide.access(session, now, { ...policy, savePeriodSeconds: period })
        if (events.length > 0) session = after(session, events, now)
        expect(expiresAt(session)).toBeGreaterThanOrEqual(now + 60_000)
        expect(expiresAt(session)).toBeLessThanOrEqual(now + 90_000)
      }
    })
    fc.assert(property, { seed: 1 })
  })

  it.each([
    [60, 3000],
    [1800, 60_000],
    [0, 60_000],
  ])('with an idle timeout of %i s logs an access every %i ms', (maxInactiveSeconds, period) => {
    const first = created({ maxInactiveSeconds })
    const session = after(first, decide.access(first, 0, policy))
    expect([period - 1, period].map((now) => decide.mustLogAccess(session, now, policy))).toEqual([
      false,
      true,
    ])
  })
})

describe('changes', () => {
  it('yield no events once they are satisfied', () => {
    const named = fc.dictionary(
      fc.constantFrom('a', 'b', '__proto__'),
      fc.option(fc.jsonValue({ maxDepth: 1 }), { nil: undefined }),
    )
    const changes = fc.record(
      {
        attributes: named.map(json),
        notes: named.map(json),
        principal: fc.constantFrom('ada', null),
        maxInactiveSeconds: fc.integer({ min: -1, max: 99 }),
      },
      { requiredKeys: [] },
    )
    const property = fc.property(changes, changes, (first: JsonChanges, second: JsonChanges) => {
      const before = created(first)
      const session = after(before, decide.update(before, second, context(0)))
      expect(decide.update(session, second, context(0))).toEqual([])
    })
    fc.assert(property, { seed: 2 })
  })

  it.each([
    [{ user: { a: 1 } }, ['b'], '2', '{"a":1,"b":2}'],
    [{ user: { a: 1 } }, ['a'], undefined, '{}'],
    [{ user: { a: 1 } }, ['a', 'b'], '2', '{"a":1}'],
    [{ user: { a: 1 } }, ['constructor', 'b'], '2', '{"a":1}'],
    [{ user: [1] }, ['0'], '2', '[1]'],
    [{ user: null }, ['a'], '2', 'null'],
    [{}, ['seenAt'], '2', undefined],
  ])('edit %j at %j with %s to %s', (attributes, path, value, expected) => {
    const session = created({ attributes: json(attributes) })
    const events = decide.update(session, { edits: new Map([['user', [{ path, json: value }]]]) }, context(0))
    expect(after(session, events).attributes.get('user')).toBe(expected)
  })

  it('leave the earlier state as it was', () => {
    const session = created({ attributes: json({ a: 1 }) })
    after(
      session,
      decide.update(session, { attributes: json({ a: 2 }), notes: json({ n: 1 }) }, context(0)),
      0,
      'command',
    )
    expect([[...session.attributes], session.notes.size, recallCommand(session, 'command')]).toEqual([
      [['a', '1']],
      0,
      'new',
    ])
  })
})

it('remembers a command for a minute', () => {
  const session = after(created(), [{ type: 'passivated' }], 0, 'command')
  expect(
    [59_999, 60_000].map((at) => recallCommand(after(session, [{ type: 'activated' }], at), 'command')),
  ).toEqual(['applied', 'new'])
})
