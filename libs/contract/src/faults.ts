import type { z } from 'zod'
import { unwrapped, fieldOf } from './coerce.js'

/** What is wrong with a setting or an option. It never holds the value, which may be a secret. */
export interface Fault {
  path: readonly PropertyKey[]
  cause: string
}

const TYPE_NAMES: Record<string, string> = {
  string: 'text',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list',
}

/** `issues` are those of a parse with `reportInput`. */
export function faultOf(schema: z.core.$ZodType, issues: z.core.$ZodIssue[]): Fault {
  // A misspelt name also causes a "missing" issue for the right name. The unknown name is the more useful error.
  const unknown = issues.find((issue) => issue.code === 'unrecognized_keys')
  if (!unknown) return { path: issues[0]!.path, cause: causeOf(issues[0]!) }

  const name = unknown.keys[0]!
  const parent = unknown.path.reduce<z.core.$ZodType>((outer, key) => fieldOf(outer, key)!, schema)
  const known = Object.keys((unwrapped(parent) as z.ZodObject).shape)
  return { path: [...unknown.path, name], cause: `is unknown${suggestion(printableName(name), known)}` }
}

export function pathText(path: readonly PropertyKey[]): string {
  return path
    .map((key) => (typeof key === 'number' ? `[${key}]` : `.${printableName(String(key))}`))
    .join('')
    .slice(1)
}

/** "; did you mean …?" for the known name that is closest to `given`, or nothing when none is close. */
export function suggestion(given: string, known: readonly string[]): string {
  const letters = (name: string): string => name.replace(/^SOJOURN_|[_-]/gi, '').toLowerCase()
  const wanted = letters(given.slice(0, 64))
  let best: string | undefined
  let least = Math.max(2, wanted.length / 3)
  for (const name of known) {
    const other = letters(name)
    const isPart = wanted.length >= 4 && (other.startsWith(wanted) || other.endsWith(wanted))
    const distance = Math.min(editDistance(wanted, other), isPart ? 1.5 : Infinity)
    if (distance < least || (distance === least && best === undefined)) [best, least] = [name, distance]
  }
  return best === undefined ? '' : `; did you mean ${best}?`
}

function editDistance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, column) => column)
  for (let line = 0; line < from.length; line++) {
    const row = [line + 1]
    for (let column = 0; column < to.length; column++) {
      const replaced = above[column]! + (from[line] === to[column] ? 0 : 1)
      row.push(Math.min(replaced, above[column + 1]! + 1, row[column]! + 1))
    }
    above = row
  }
  return above[to.length]!
}

/** The part of an unknown name that is safe to print. A typo such as `apiKey=hunter2` puts a secret in the name. */
export function printableName(name: string): string {
  const start = /^[\w.-]{0,40}/.exec(name)![0]
  return start === name ? name : `${start}…`
}

function causeOf(issue: z.core.$ZodIssue): string {
  switch (issue.code) {
    case 'invalid_type':
      if (issue.input === undefined) return 'is missing'
      if (issue.input === null) return 'has no value'
      if (issue.message.startsWith('must be')) return issue.message
      return `must be ${TYPE_NAMES[issue.expected] ?? 'a mapping of names to values'}`
    case 'too_small':
      if (issue.origin === 'string' || issue.origin === 'array') return 'is empty'
      return `must be ${issue.inclusive ? 'at least' : 'more than'} ${issue.minimum}`
    case 'too_big':
      return `must be at most ${issue.maximum}`
    case 'invalid_value':
      return `must be one of ${issue.values.join(', ')}`
    case 'invalid_key':
      return `has a name that ${causeOf(issue.issues[0]!)}`
    default:
      return /^[a-z]/.test(issue.message) ? issue.message : 'is not valid'
  }
}
