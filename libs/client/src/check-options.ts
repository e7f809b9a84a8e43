import { z } from 'zod'
import { unwrapped, coerce, faultOf, fieldOf, isObject, pathText, type Sessions } from '#contract'

const CENTURY_SECONDS = 100 * 366 * 86_400

/** The timeouts of new sessions, in the range of a node's settings of the same names. */
export const TIMEOUTS = {
  maxInactiveSeconds: z.number().max(CENTURY_SECONDS).optional(),
  maxLifetimeSeconds: z.number().positive().max(CENTURY_SECONDS).nullish(),
}

export const sessionsOption: z.ZodType<Sessions> = withMethods(
  ['access'],
  'must be a SessionClient, or the awaited result of openNode()',
)

export function functionOption<T>(): z.ZodType<T> {
  return z.custom<T>((value) => typeof value === 'function', 'must be a function')
}

/** An object that is used as it is, and not copied. */
export function withMethods<T>(names: string[], rule: string): z.ZodType<T> {
  return z.custom<T>(
    (value) => isObject(value) && names.every((name) => typeof value[name] === 'function'),
    rule,
  )
}

/**
 * Reads options as a node reads its settings, so that the text of a variable works for both. Throws a `TypeError`
 * that names the option and the cause, and never its value.
 */
export function checkOptions<T>(owner: string, schema: z.ZodType<T>, options: unknown): T {
  const result = schema.safeParse(coerce(schema, givenIn(schema, options)), { reportInput: true })
  if (result.success) return result.data
  const { path, cause } = faultOf(schema, result.error.issues)
  throw new TypeError(
    `${owner} ${path.length > 0 ? `option "${pathText(path)}"` : 'options object'} ${cause}`,
  )
}

/**
 * The options that count as given. A class of options can have them as getters or methods. An empty variable is
 * unset, as it is for a node, unless it stands for text or a secret.
 */
function givenIn(schema: z.core.$ZodType, value: unknown): unknown {
  const type = unwrapped(schema)
  if (value === '') return type instanceof z.ZodString || type instanceof z.ZodCustom ? value : undefined
  if (!(type instanceof z.ZodObject) || !isObject(value)) return value
  const names = [...Object.keys(value), ...Object.keys(type.shape).filter((name) => name in value)]
  return Object.fromEntries(
    names.map((name) => [name, givenIn(fieldOf(type, name) ?? z.unknown(), value[name])]),
  )
}
