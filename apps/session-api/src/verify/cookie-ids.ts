// Finds session ids in a `Cookie` header. No signature is checked: a node has no application's secret, and the id
// itself is what proves a session.
import { isName } from '#contract'
import { jsonOrText } from '#host'

/** The default names of our own integrations, express-session and @fastify/session, with any prefix of a browser's. */
const USUAL_NAMES = ['', '__Secure-', '__Host-', '__Http-', '__Host-Http-'].flatMap((prefix) =>
  ['sid', 'connect.sid', 'sessionId'].map((name) => prefix + name),
)

/** An id from `renewId`, whose last part could pass for a signature. */
const RENEWED = /^sj\.[0-9a-f]{32}\.[^.]+$/
/** A hash of at least 128 bits in base64. */
const SIGNATURE = /^[\w+/-]{22,}={0,2}$/
/** 128 random bits or more, in a usual encoding. */
const RANDOM = /^[\w+/~-]{22,}={0,2}$/
/** What express-session puts first, as does @fastify/session when it is set to share its cookies. */
const SIGNED = 's:'
/** From 11.2, @fastify/session follows this with the store's id and a generation, as JSON in base64. */
const FASTIFY_IDS = '@fastify/session:v1.'

/** The different ids in the cookies with these names, in the header's order. Skips a value that can hold no id. */
export function idsIn(header: string, names: readonly string[] = USUAL_NAMES): string[] {
  const ids = new Set<string>()
  for (const pair of header.split(';')) {
    const equals = pair.indexOf('=')
    if (equals < 0 || !names.includes(pair.slice(0, equals).trim())) continue
    const id = idIn(decoded(pair.slice(equals + 1).trim()))
    if (isName(id)) ids.add(id as string)
  }
  return [...ids]
}

/** What could be an id in a text that a person has pasted, the likeliest first: it may be one, or have it in a cookie. */
export function possibleIdsIn(text: string): string[] {
  const values = text.split(/[\s;"']+/).map((word) => decoded(withoutName(word)))
  const signed = values.filter((value) => idIn(value) !== value).map(idIn)
  const unsigned = values.filter((value) => idIn(value) === value)
  const random = unsigned.filter((value) => RANDOM.test(value) || RENEWED.test(value))
  return [...new Set([...idsIn(text), text, ...signed, ...random, ...unsigned])].filter(isName) as string[]
}

/** What follows a word's last `=`, other than the padding of base64. */
function withoutName(word: string): string {
  return word.slice(word.replace(/==?$/, '').lastIndexOf('=') + 1)
}

/** Goes by the value's form, since each library lets its cookie have any name. */
function idIn(value: string): unknown {
  const dot = value.lastIndexOf('.')
  if (dot < 0 || RENEWED.test(value) || !SIGNATURE.test(value.slice(dot + 1))) return value

  const signed = value.slice(value.startsWith(SIGNED) ? SIGNED.length : 0, dot)
  const marker = signed.indexOf(FASTIFY_IDS)
  if (marker < 0) return signed
  const ids = jsonOrText(Buffer.from(signed.slice(marker + FASTIFY_IDS.length), 'base64url').toString())
  return Array.isArray(ids) ? ids[0] : undefined
}

/** As in the frameworks, a value may be quoted, and one that is not percent-encoded counts as it is. */
function decoded(value: string): string {
  const text = value.startsWith('"') && value.endsWith('"') ? value.slice(1, -1) : value
  try {
    return text.includes('%') ? decodeURIComponent(text) : text
  } catch {
    return text
  }
}
