// Characters that YAML or a shell takes as part of a value, although they look like syntax or like nothing at all. They
// are refused and never repaired, since a guess could change a key or a password.
import { visit, type Document, type Scalar } from 'yaml'

type Rule = [pattern: RegExp, cause: string]

export interface Flaw {
  offset: number
  cause: string
}

const QUOTES = '‘’‚‛“”„‟«»‹›′″＂＇「」『』'
const DASHES = '\u2010-\u2015\u2212\ufe58\ufe63\uff0d'

/** Joiners and variation selectors spell words in many scripts, and emoji. Wide spaces separate Chinese and Japanese words. */
const SPELLING =
  /(?<=[\p{L}\p{M}\p{So}\p{Emoji_Modifier}])(?<!\p{sc=Latin})(?:\p{Join_Control}|\p{Variation_Selector}|\u3000(?=\p{L}))/u
const UNSEEN = /[\p{Cc}\p{Z}\p{Default_Ignorable_Code_Point}\ufff9-\ufffc\u2800]/u

/** A decoder puts U+FFFD for a bad byte, and UTF-16 or UTF-32 that is read as UTF-8 has zeros. */
const UNDECODED: Rule = [/[\0\ufffd]/, 'text in an unknown encoding; use UTF-8']
const INVISIBLE: Rule = [
  new RegExp(`(?![ \\t\\r\\n]|${SPELLING.source})${UNSEEN.source}`, 'u'),
  'an invisible character or an unusual space; type this part again',
]
/** One that opens a value or an item of a list, or closes a value that none opened. */
const TYPOGRAPHIC_QUOTE: Rule = [
  new RegExp(`(?<=^|,\\s*)[${QUOTES}]|[${QUOTES}]$(?<=^[^${QUOTES}]*.)`),
  'a typographic quote; use straight ones',
]

/** These count in comments too: one that only looks ended would swallow the next setting. */
const ANYWHERE: Rule[] = [UNDECODED, [/[\v\f\u0085\u2028\u2029]/, 'an unusual line break; type it again']]
const IN_QUOTES: Rule[] = [
  INVISIBLE,
  // The first one stands where the value seems to end, so the value runs on into what follows.
  [
    new RegExp(`[${QUOTES}](?<=^[^${QUOTES}]*.)(?= *([,:#\\]}\\n]|$))`),
    'a typographic quote; use straight ones',
  ],
]
const WITHOUT_QUOTES: Rule[] = [
  INVISIBLE,
  [/```|(?<=^\s*)~~~/m, 'a code fence; keep only what is inside it'],
  TYPOGRAPHIC_QUOTE,
  [
    new RegExp(`(?<=^\\s*)[${DASHES}•]|(?<=\\w)[${DASHES}]|[${DASHES}](?=\\w)`, 'm'),
    'a typographic dash or bullet; use a hyphen, or put the value in quotes',
  ],
]

/** A misleading character of a YAML file. */
export function flawInFile(source: string, document: Document): Flaw | undefined {
  let flaw = firstFlaw(source, ANYWHERE)
  visit(document, {
    Scalar(_, { range, type }) {
      if (!range) return
      const [start, end] = range
      flaw ??= firstFlaw(source.slice(start, end), rulesFor(type), start)
    },
  })
  return flaw
}

/** A misleading character in the value of a variable or a flag. */
export function flawInValue(value: string): Flaw | undefined {
  return firstFlaw(value, [UNDECODED, INVISIBLE, TYPOGRAPHIC_QUOTE])
}

function rulesFor(type: Scalar['type']): Rule[] {
  if (type === 'PLAIN') return WITHOUT_QUOTES
  return type === 'QUOTE_DOUBLE' || type === 'QUOTE_SINGLE' ? IN_QUOTES : [INVISIBLE]
}

function firstFlaw(text: string, rules: Rule[], start = 0): Flaw | undefined {
  for (const [pattern, cause] of rules) {
    const at = text.search(pattern)
    if (at >= 0) return { offset: start + at, cause }
  }
  return undefined
}
