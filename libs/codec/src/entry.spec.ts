import fc from 'fast-check'
import {
  ANNOUNCEMENT,
  CHUNK,
  commitRecord,
  decodeEntry,
  decodeRow,
  LAYOUT,
  MANIFEST,
  tombstoneRecord,
  Undecodable,
  UnknownFormat,
  wrap,
} from './index.js'

const handle = '0123456789abcdef'.repeat(2)
const key = Buffer.from(handle)
const text = fc.string({ unit: 'grapheme' })
const bytes = fc.uint8Array({ maxLength: 80 }).map((array) => Buffer.from(array))
const time = fc.integer({ min: 0, max: 2 ** 47 })
const value = fc.oneof(text, fc.record({ flags: fc.nat(255), size: fc.nat(), data: bytes }))
const event = fc.oneof(
  fc.record({ type: fc.constantFrom('attributeSet', 'noteSet'), name: text, value }),
  fc.record({ type: fc.constantFrom('attributeRemoved', 'noteRemoved'), name: text }),
  fc.record({
    type: fc.constant('accessed'),
    idleAt: fc.option(time),
    passivateAt: fc.option(time),
    shortened: fc.option(
      fc.record({
        maxInactiveSeconds: time,
        maxLifetimeSeconds: fc.option(time),
        lifetimeAt: fc.option(time),
      }),
    ),
  }),
  fc.record({
    type: fc.constant('principalChanged'),
    principal: fc.option(text),
    authType: fc.option(text),
    loginAt: time,
    authenticatedAt: fc.option(time),
  }),
  fc.record({ type: fc.constantFrom('passivated', 'activated') }),
)
const steps = fc.array(
  fc.record({
    command: fc.option(text),
    actor: fc.option(text),
    amended: fc.boolean(),
    events: fc.array(event),
  }),
  {
    minLength: 1,
    maxLength: 3,
  },
)
const commit = fc.record({ commitId: text, application: text, seq: time, basis: time, at: time, steps })

it('reads back any commit', () => {
  fc.assert(
    fc.property(
      commit,
      (written) =>
        void expect(decodeEntry(commitRecord(handle, written))).toEqual({
          kind: 'commit',
          handle,
          commit: written,
        }),
    ),
    { seed: 1 },
  )
})

it('takes a null value for a tombstone only if it names an end', () => {
  expect(decodeEntry(tombstoneRecord(handle, 7))).toEqual({ kind: 'tombstone', handle, endedAt: 7 })
  expect(decodeEntry({ key, value: null })).toEqual({ kind: 'foreign' })
})

it('never passes over an envelope of another format', () => {
  expect(() => decodeEntry({ key: null, value: wrap(Buffer.alloc(0), 3) })).toThrow(UnknownFormat)
})

it('neither crashes nor hangs on damaged or foreign bytes', () => {
  const damaged = fc.tuple(commit, fc.nat(), bytes).map(([written, where, patch]) => {
    const record = commitRecord(handle, written).value!
    patch.subarray(0, 6).copy(record, where % record.length)
    return record
  })
  const endlessArray = wrap(Buffer.from('0000000000feffffffff7f', 'hex'))
  const property = fc.property(
    fc.oneof(
      bytes,
      bytes.map((body) => wrap(body)),
      damaged,
      fc.constant(endlessArray),
    ),
    (record) => {
      for (const decode of [
        (value) => decodeEntry({ key, value }),
        decodeRow,
        ...[LAYOUT, CHUNK, MANIFEST, ANNOUNCEMENT].map((schema) => (value) => schema.decode(value)),
      ]) {
        try {
          decode(record)
        } catch (error) {
          expect(error).toBeInstanceOf(decode === decodeRow ? Undecodable : UnknownFormat)
        }
      }
    },
  )
  fc.assert(property, { seed: 2, numRuns: 2000 })
})
