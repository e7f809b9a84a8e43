// Handles YAML pasted from a web page, a chat or a word processor, whose damage is invisible or looks harmless.
import { isScalar, parseDocument, visit, type Scalar } from 'yaml'

/** Damage from pasting that cannot be repaired without guessing. */
export interface Flaw {
  line: number
  cause: string
}

const ODD_SPACE = /(?! )\p{Zs}/gu
const ODD_LINE_END = /[\u0085\u2028\u2029]/g
/** Zero-width spaces, soft hyphens, marks of direction and the like. */
const INVISIBLE = /\p{Cf}/gu
const FENCE = /^\s*(```|~~~)[`~]*\s*[\w.+-]*\s*$/
const BLANK_OR_COMMENT = /^\s*(#|$)/

/** Signs of pasting in unquoted text, which YAML would accept as part of a name or a value. */
const LOOKALIKES: [RegExp, string][] = [
  [/^[ \t]*(```|~~~)/m, 'a code fence has text outside it; keep only what is inside'],
  [/^[“”„‘’«»]/, 'these quotes are typographic; use straight ones'],
  [/^[ \t]*[\w.-]+[ \t]*：/m, 'this colon is a full-width one; use ": "'],
  [/^[–—−•]\s/, 'an item of a list must start with a plain hyphen'],
  [/:&(nbsp|#160);/, 'this colon is followed by an HTML entity; use a space'],
  [/^[ \t]*\/[/*](\s|.*\n)/m, 'a comment must start with "#"'],
  // The joiners are part of ordinary words in some scripts.
  [/(?![\u200c\u200d])\p{Cf}/u, 'a value has an invisible character in it; type it again'],
]

/**
 * Returns the text as it looks on screen: without a surrounding code fence, and with ordinary spaces between names and
 * values. The contents of values and all line numbers stay the same.
 */
export function asItLooks(pasted: string): string {
  const text = withoutFence(pasted).replace(/^[\p{Zs}\p{Cf}]+/gmu, plain)
  const plainText = plain(text)
  if (plainText === text) return text

  // Only the parser can find where values start and end, and only in `plainText`. `places` maps that back to `text`.
  const places: number[] = []
  const invisible = new Set(
    [...text.matchAll(INVISIBLE)].flatMap(({ index, 0: it }) => [index, index + it.length - 1]),
  )
  for (let at = 0; at < text.length; at++) if (!invisible.has(at)) places.push(at)

  let result = ''
  let done = 0
  for (const { range, isName } of scalarsOf(plainText)) {
    const [start, end] = range
    if (isName || start === end) continue
    result += plainText.slice(done, start) + text.slice(places[start], places[end - 1]! + 1)
    done = end
  }
  return result + plainText.slice(done)
}

/** Returns the first sign of pasting that `asItLooks` could not repair. */
export function flawIn(text: string): Flaw | undefined {
  for (const { range, type } of scalarsOf(text)) {
    if (type !== 'PLAIN') continue
    for (const [pattern, cause] of LOOKALIKES) {
      const at = text.slice(range[0], range[1]).search(pattern)
      if (at >= 0) return { line: text.slice(0, range[0] + at).split('\n').length, cause }
    }
  }
  return undefined
}

function plain(text: string): string {
  return text.replace(ODD_SPACE, ' ').replace(ODD_LINE_END, '\n').replace(INVISIBLE, '')
}

/** Blanks the opening and closing lines of a code fence. Either may be missing, if only part was copied. */
function withoutFence(text: string): string {
  const lines = text.split('\n')
  const hasContent = (line: string): boolean => !BLANK_OR_COMMENT.test(plain(line))
  for (const at of [lines.findIndex(hasContent), lines.findLastIndex(hasContent)])
    if (FENCE.test(plain(lines[at] ?? ''))) lines[at] = ''
  return lines.join('\n')
}

function scalarsOf(
  text: string,
): { range: [number, number, number]; type: Scalar['type']; isName: boolean }[] {
  const scalars: ReturnType<typeof scalarsOf> = []
  visit(parseDocument(text, { schema: 'failsafe', logLevel: 'error' }), (key, node) => {
    if (isScalar(node) && node.range)
      scalars.push({ range: node.range, type: node.type, isName: key === 'key' })
  })
  return scalars
}
