// What applications do with a session, as data: a script is a list of requests, and a request a list of steps.
import fc from 'fast-check'

/** The one lifetime that runs out during a script. No sum of the waits comes near it. */
export const SHORT_MS = 2000
const WAITS_MS = [800, 2500]

const key = fc.oneof(
  { weight: 6, arbitrary: fc.constantFrom('a', 'b', 'cart', 'user') },
  fc.constantFrom('', '7', '2', 'k'.repeat(300), '\ud83d', '\udc00', 'é.ü', 'a\0b', 'sojourn:key:a'),
  fc.constantFrom('constructor', 'toString', 'isSaved2', 'length', 'expires', 'originalMaxAge'),
)

/** Values that JSON changes or drops are made by name, so that a failing script can be printed. */
export const ODD_VALUES = {
  undefined: () => undefined,
  date: () => new Date(0),
  nan: () => NaN,
  negativeZero: () => -0,
  function: () => () => {},
  map: () => new Map([[1, 2]]),
  buffer: () => Buffer.from('ab'),
  holes: () => [undefined, () => {}],
  toJSON: () => ({ toJSON: () => 'text' }),
  proto: () => JSON.parse('{"__proto__":{"admin":true}}'),
}

const { json } = fc.letrec((tie) => ({
  json: fc.oneof(
    { maxDepth: 2 },
    fc.constantFrom(null, 0, 1, 1e21, '', 'x', '\ud83d', '\u2028"', false),
    fc.array(tie('json'), { maxLength: 2 }),
    fc.array(fc.tuple(key, tie('json')), { maxLength: 4 }).map((entries) => Object.fromEntries(entries)),
  ),
}))
const value = fc.oneof(
  { weight: 5, arbitrary: fc.record({ json: json.map((each) => JSON.stringify(each)) }) },
  fc.record({ odd: fc.constantFrom(...Object.keys(ODD_VALUES)) }),
)

const step = (names: string[], fields = {}) => fc.record({ does: fc.constantFrom(...names), ...fields })
/** `depth` leads into the session's objects, and `pick` chooses among the keys that are there. */
const place = { depth: fc.nat(2), pick: fc.nat(5) }
const lifetimeMs = fc.constantFrom(SHORT_MS, SHORT_MS, 60_000, 14 * 86_400_000)

const anyStep = fc.oneof(
  { weight: 6, arbitrary: step(['set', 'set', 'push'], { ...place, key, value }) },
  { weight: 4, arbitrary: step(['delete', 'moveLast', 'reverse', 'copy', 'pop', 'undo'], place) },
  { weight: 3, arbitrary: step(['save', 'save', 'saveUnawaited', 'reload', 'reload', 'touch']) },
  { weight: 2, arbitrary: step(['maxAge', 'expires', 'options'], { lifetimeMs }) },
  step(['regenerate', 'regenerate', 'destroy', 'unset', 'noLifetime', 'sameSite']),
)
const steps = fc.array(anyStep, { maxLength: 4 })

export const ANSWERS = [
  ...['json', 'text', 'empty', 'noContent', 'redirect', 'throw', 'twice', 'writeHead'],
  ...['chunks', 'flushHeaders', 'pipe'],
]

const request = fc.record({
  waitMs: fc.oneof({ weight: 3, arbitrary: fc.constant(0) }, fc.constantFrom(WAITS_MS[0], ...WAITS_MS)),
  steps: fc.oneof({ weight: 3, arbitrary: steps }, fc.constant([])),
  answer: fc.constantFrom(...ANSWERS),
  /** For an answer in chunks, taken after the first. */
  lateSteps: steps,
  /** Taken last, since Sojourn means to keep a session ended that Redis would let a later step revive. */
  ending: fc.oneof({ weight: 20, arbitrary: fc.constant(undefined) }, fc.constantFrom('maxAge', 'expires')),
})

const script = fc.record({
  maxAge: fc.constantFrom(undefined, SHORT_MS, SHORT_MS, 60_000),
  /** Where Express has `compression` among its middleware. */
  compression: fc.constantFrom('nowhere', 'nowhere', 'before', 'between', 'after'),
  requests: fc.array(request, { minLength: 3, maxLength: 7 }),
})

/**
 * Sojourn means to save a stream before its first byte, which extends the session even if the handler then unsets it.
 * So a save follows, which shows the data and sets both stores' clocks alike.
 */
function withClocksAlike(request) {
  const isChunked = ['chunks', 'flushHeaders'].includes(request.answer)
  if (!isChunked || !request.lateSteps.some(({ does }) => does === 'unset')) return [request]
  const steps = [{ does: 'touch' }, { does: 'save' }]
  return [request, { waitMs: 0, steps, answer: 'json', lateSteps: [], hasOwnClock: true }]
}

export const scriptsFrom = (seed: number, numRuns: number) =>
  fc
    .sample(script, { seed, numRuns })
    .map((each) => ({ ...each, requests: each.requests.flatMap(withClocksAlike) }))
export type Script = ReturnType<typeof scriptsFrom>[number]
