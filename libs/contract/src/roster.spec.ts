import fc from 'fast-check'
import { Roster } from './roster.js'

it('holds what a set would, also when a member is removed twice', () => {
  const property = fc.property(fc.array(fc.tuple(fc.nat(7), fc.boolean()), { maxLength: 60 }), (moves) => {
    const members = Array.from({ length: 8 }, (_, name) => ({ name, place: -1 }))
    const [roster, model] = [new Roster<(typeof members)[number]>(), new Set<number>()]
    for (const [name, joins] of moves) {
      if (joins && !model.has(name)) {
        roster.add(members[name])
        model.add(name)
      } else {
        roster.remove(members[name])
        model.delete(name)
      }
      expect(new Set(roster.all().map((member) => member.name))).toEqual(model)
      expect(roster.size).toBe(model.size)
    }
  })
  fc.assert(property, { seed: 20_261_221 })
})
