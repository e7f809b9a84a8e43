import { z } from 'zod'

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i

/**
 * Reads text as the type that the schema wants, so that a value means the same in code, a file, a variable and a
 * flag. Whatever does not fit is left as it is, for the schema to refuse.
 */
export function coerce(schema: z.core.$ZodType, value: unknown): unknown {
  const type = unwrapped(schema)
  if (type instanceof z.ZodArray) {
    const items = typeof value === 'string' ? splitList(value) : value
    return Array.isArray(items) ? items.map((item) => coerce(type.element, item)) : items
  }
  if (type instanceof z.ZodObject || type instanceof z.ZodRecord) {
    const fields = typeof value === 'string' ? jsonOrText(value) : value
    if (!isObject(fields)) return fields
    return Object.fromEntries(
      Object.entries(fields).map(([name, field]) => {
        const inner = fieldOf(type, name)
        return [name, inner ? coerce(inner, field) : field]
      }),
    )
  }
  if (typeof value !== 'string') return value

  const text = value.trim()
  if (takes(type, z.ZodNumber) && NUMBER.test(text)) return Number(text)
  if (takes(type, z.ZodBoolean) && /^(true|yes|on|1)$/i.test(text)) return true
  if (takes(type, z.ZodBoolean) && /^(false|no|off|0)$/i.test(text)) return false
  return takes(type, z.ZodEnum) ? text.toLowerCase() : value
}

/** The schema of one field or item, if there is such a field. */
export function fieldOf(schema: z.core.$ZodType, name: PropertyKey): z.core.$ZodType | undefined {
  const type = unwrapped(schema)
  if (type instanceof z.ZodArray) return type.element
  if (type instanceof z.ZodRecord) return type.valueType
  if (!(type instanceof z.ZodObject) || !Object.hasOwn(type.shape, name)) return undefined
  return type.shape[String(name)] as z.core.$ZodType
}

/** The schema inside any `optional`, `nullable` and `default`. */
export function unwrapped(schema: z.core.$ZodType): z.core.$ZodType {
  const isWrapped =
    schema instanceof z.ZodOptional || schema instanceof z.ZodNullable || schema instanceof z.ZodDefault
  return isWrapped ? unwrapped(schema.unwrap()) : schema
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

export function jsonOrText(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return text
  }
}

function takes(type: z.core.$ZodType, kind: new (definition: never) => unknown): boolean {
  return type instanceof z.ZodUnion ? type.options.some((each) => takes(each, kind)) : type instanceof kind
}

function splitList(text: string): string[] {
  return text
    .split(',')
    .map((item) => item.trim())
    .filter((item) => item !== '')
}
