import fc from 'fast-check'
import type { NewRecord } from '../log.js'
import { Writer } from './bytes.js'
import { crc32c } from './crc32c.js'
import { readBatches, writeBatch } from './record-batch.js'

function batch(base: number, records: NewRecord[]) {
  const out = new Writer()
  writeBatch(out, records, 0)
  out.buffer.writeBigInt64BE(BigInt(base))
  return out.done()
}

const plain = { key: null, value: Buffer.from('value') }

it('computes the check value of CRC-32C', () => {
  expect(crc32c(Buffer.from('-123456789-'), 1, 10)).toBe(0xe3069283)
})

it('reads back what it wrote, from any offset', () => {
  const bytes = fc.option(fc.uint8Array({ maxLength: 300, size: 'max' }).map((array) => Buffer.from(array)))
  const headers = fc.dictionary(fc.string({ unit: 'grapheme' }), fc.string({ unit: 'grapheme' }), {
    minKeys: 1,
  })
  const records = fc.array(
    fc.record({ key: bytes, value: bytes, headers }, { requiredKeys: ['key', 'value'] }),
    { minLength: 1 },
  )
  fc.assert(
    fc.property(fc.integer({ min: 0, max: 2 ** 50 }), records, fc.nat(3), (base, written, skipped) => {
      const expected = written.map((record, i) => ({ ...record, offset: base + i })).slice(skipped)
      expect(readBatches(batch(base, written), base + skipped, 'events/0')).toEqual(expected)
    }),
    { seed: 1, numRuns: 50 },
  )
})

it('leaves out a last batch that is cut off anywhere', () => {
  const [first, second] = [batch(0, [plain]), batch(1, [plain])]
  for (let length = 0; length < second.length; length++) {
    expect(readBatches(Buffer.concat([first, second.subarray(0, length)]), 0, 'events/0')).toHaveLength(1)
  }
})

it('stops before a damaged batch, and names it when it is first', () => {
  const damaged = batch(1, [plain])
  damaged[damaged.indexOf('value')]! ^= 1
  expect(readBatches(Buffer.concat([batch(0, [plain]), damaged]), 0, 'events/0')).toHaveLength(1)
  expect(() => readBatches(damaged, 1, 'events/0')).toThrow('offset 1 of events/0 fails its checksum')
})
