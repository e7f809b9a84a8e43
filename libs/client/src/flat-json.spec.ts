import fc from 'fast-check'
import { unflatten, flatten } from './flat-json.js'

const parsed = fc.dictionary(fc.string(), fc.jsonValue()).map((value) => JSON.parse(JSON.stringify(value)))

function objectsIn(value) {
  return typeof value === 'object' && value !== null
    ? [value, ...Object.values(value).flatMap(objectsIn)]
    : []
}

it('gives back what was flattened, in the same order, and shares no object with it or with another copy', () => {
  const property = fc.property(parsed, (value) => {
    const recorded = flatten(value)
    fc.pre(recorded !== undefined)
    const copies = [unflatten(recorded.flat), unflatten(recorded.flat)]
    for (const copy of copies) expect(JSON.stringify(copy)).toBe(JSON.stringify(value))
    const all = objectsIn([value, ...copies])
    expect(new Set(all).size).toBe(all.length)
  })
  fc.assert(property, { seed: 20_261_221, numRuns: 2000 })
})

it.each(['__proto__', 'constructor', 'toString'])('declines a value with the key %s', (key) => {
  expect(flatten(JSON.parse(`{"a":[{"${key}":{"admin":true}}]}`))).toBeUndefined()
})

it('counts at least the characters of its keys and strings', () => {
  expect(flatten({ text: 'x'.repeat(5000) })!.bytes).toBeGreaterThan(5000)
  for (let time = 0; time < 2; time++) expect(flatten({ ['k'.repeat(5000)]: 1 })!.bytes).toBeGreaterThan(5000)
})
