import fc from 'fast-check'
import { iso } from './iso.js'

it('agrees with toISOString', () => {
  const property = fc.property(
    fc.date({ noInvalidDate: true }),
    (date) => iso(date.getTime()) === date.toISOString(),
  )
  fc.assert(property, { seed: 1, numRuns: 5000 })
})
