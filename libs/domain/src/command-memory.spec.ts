import fc from 'fast-check'
import {
  COMMAND_MEMORY_MS,
  COMMAND_MEMORY_SIZE,
  includes,
  NO_COMMANDS,
  oldestAt,
  remember,
} from './command-memory.js'

it('remembers what a plain list would, within its age and its size', () => {
  const commit = fc.record({
    waitMs: fc.oneof(fc.nat(100), fc.nat(COMMAND_MEMORY_MS), fc.constant(COMMAND_MEMORY_MS)),
    size: fc.oneof(fc.nat(3), fc.nat(700)),
  })
  const property = fc.property(fc.array(commit, { maxLength: 12 }), (commits) => {
    let [commands, at] = [NO_COMMANDS, 0]
    const all: { hash: string; at: number }[] = []
    for (const { waitMs, size } of commits) {
      at += waitMs
      // Digits alone, so that a hash could be mistaken for a time, or for the end of another.
      const hashes = Array.from({ length: size }, (_, index) => `${all.length + index}`)
      all.push(...hashes.map((hash) => ({ hash, at })))
      commands = remember(
        commands,
        [null, ...hashes].map((command) => ({ command, events: [] })),
        at,
      )
      const kept = all.filter((entry) => entry.at > at - COMMAND_MEMORY_MS).slice(-COMMAND_MEMORY_SIZE)
      expect(all.filter(({ hash }) => includes(commands, hash))).toEqual(kept)
      expect([commands.count, oldestAt(commands)]).toEqual([kept.length, kept[0]?.at ?? NaN])
    }
  })
  fc.assert(property, { seed: 20_261_221, numRuns: 40 })
})
