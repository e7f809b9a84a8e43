import fc from 'fast-check'
import { allot, divide } from './assignments.js'

const options = { seed: 1 }

it('gives every partition to one member, evenly, whatever the members claim to have held', () => {
  const claims = fc.array(fc.array(fc.nat(70)), { minLength: 1 })
  fc.assert(
    fc.property(fc.nat(64), claims, (partitions, held) => {
      const assignments = divide(partitions, held)
      const sizes = assignments.map((assignment) => assignment.length)
      expect(assignments.flat().sort((a, b) => a - b)).toEqual([...Array(partitions).keys()])
      expect(Math.max(...sizes) - Math.min(...sizes)).toBeLessThanOrEqual(1)
    }),
    options,
  )
})

it('moves partitions only to a member that joins', () => {
  fc.assert(
    fc.property(fc.nat(64), fc.integer({ min: 1, max: 9 }), (partitions, members) => {
      const before = divide(partitions, Array(members).fill([]))
      const [, ...after] = divide(partitions, [[], ...before])
      after.forEach((assignment, i) => expect(before[i]).toEqual(expect.arrayContaining(assignment)))
    }),
    options,
  )
})

it('gives partitions only to members that handle all that any other was told would be handled', () => {
  const claim = fc.record({ held: fc.subarray([0, 1, 2]), wants: fc.subarray(['a', 'b', 'c']) })
  fc.assert(
    fc.property(fc.array(claim, { minLength: 1 }), (claims) => {
      const members = allot(6, claims).map((allotment, i) => ({ ...allotment, ...claims[i] }))
      const promised = members.flatMap(({ wants, unheard }) =>
        wants.filter((each) => !unheard.includes(each)),
      )
      expect(members.flatMap(({ partitions }) => partitions)).toHaveLength(6)
      for (const { wants, unheard } of members.filter(({ partitions }) => partitions.length > 0))
        expect([wants, unheard]).toEqual([expect.arrayContaining(promised), []])
    }),
    options,
  )
})
