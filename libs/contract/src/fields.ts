import { z } from 'zod'
import { LIMITS } from './limits.js'

// Schemas for fields that can be large. Each checks the size first and stops at the first bad entry, so rejecting a
// request costs little more than parsing it. Zod's own schemas report every bad entry, and check the size last.

// Half a surrogate pair has no UTF-8 form, so two different names would be stored as the same bytes.
export const name = z
  .string()
  .min(1)
  .max(LIMITS.nameLength)
  .refine((text) => text.isWellFormed(), 'is not well-formed Unicode')

export function isName(text: unknown): boolean {
  return typeof text === 'string' && text !== '' && text.length <= LIMITS.nameLength && text.isWellFormed()
}

/** Use this in place of `z.array`. Parsing returns the caller's own array, not a copy. */
export function list<T>(entry: z.ZodType<T>, maxItems: number, minItems = 0): z.ZodType<T[]> {
  const { $schema: _, ...items } = z.toJSONSchema(entry, { io: 'input' })
  let compiled: z.ZodType<T> | undefined
  return z
    .unknown()
    .check(({ value: input, issues }) => {
      if (!Array.isArray(input)) return void issues.push({ code: 'invalid_type', expected: 'array', input })
      if (input.length > maxItems)
        return void issues.push({ code: 'too_big', origin: 'array', maximum: maxItems, input })
      if (input.length < minItems)
        return void issues.push({ code: 'custom', message: 'may not be empty', input })

      compiled ??= z.compile(entry)
      for (let index = 0; index < input.length; index++) {
        if (z.validate(compiled, input[index])) continue
        const issue = entry.safeParse(input[index]).error!.issues[0]!
        return void issues.push({ ...issue, path: [index, ...issue.path], input } as z.core.$ZodRawIssue)
      }
    })
    .meta({ type: 'array', items, maxItems, ...(minItems > 0 && { minItems }) }) as z.ZodType<T[]>
}

/** A schema for an object with arbitrary keys. `z.record` would drop a key named `__proto__`. */
export function named<T>(entry?: z.ZodType<T>): z.ZodType<Record<string, T>> {
  const { $schema: _, ...values } = z.toJSONSchema(entry ?? z.unknown(), { io: 'input' })
  return z
    .unknown()
    .check(({ value: input, issues }) => {
      if (!isPlainObject(input)) return void issues.push({ code: 'invalid_type', expected: 'object', input })
      const keys = Object.keys(input)
      if (keys.length > LIMITS.attributes)
        return void issues.push({ code: 'too_big', origin: 'array', maximum: LIMITS.attributes, input })

      for (const key of keys) {
        if (key.length > LIMITS.nameLength) {
          const maximum = LIMITS.nameLength
          return void issues.push({ code: 'too_big', origin: 'string', maximum, path: [key], input })
        }
        if (!isName(key)) {
          const message = 'has a name that is empty or not well-formed Unicode'
          return void issues.push({ code: 'custom', message, input })
        }
        const issue = entry?.safeParse(input[key]).error?.issues[0]
        if (issue)
          return void issues.push({ ...issue, path: [key, ...issue.path], input } as z.core.$ZodRawIssue)
      }
    })
    .meta({ type: 'object', additionalProperties: values }) as z.ZodType<Record<string, T>>
}

function isPlainObject(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]'
}
