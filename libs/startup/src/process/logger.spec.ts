import { stripVTControlCharacters } from 'node:util'
import fc from 'fast-check'
import { printable } from '#contract'
import { readable } from './logger.js'

const HOSTILE = 'a\u001b[2J\u009b31m\u202e\u2066\r\n\u007f'
const ESCAPED = String.raw`a\u001b[2J\u009b31m\u202e\u2066\u000d\u000a\u007f`

describe('printable', () => {
  it('writes out control characters, and leaves other text alone', () => {
    expect(printable(`${HOSTILE} Zoë 中 👩‍💻`)).toBe(`${ESCAPED} Zoë 中 👩‍💻`)
  })

  it('keeps the meaning of JSON', () => {
    const property = fc.property(fc.string({ unit: fc.constantFrom(...HOSTILE, '\\', '"') }), (text) => {
      expect(JSON.parse(printable(JSON.stringify({ [text]: text })))).toEqual({ [text]: text })
    })
    fc.assert(property, { seed: 1 })
  })
})

it('logs to a terminal in plain lines that cannot move the cursor', () => {
  const line = readable()(JSON.stringify({ level: 'warn', time: new Date(), name2: HOSTILE, msg: HOSTILE }))
  expect(stripVTControlCharacters(line)).toContain(`WARN: ${ESCAPED} {`)
  expect(line).not.toMatch(/[\u009b\u202e\r]|\[2J(?!\\)/)
})
