import { z } from 'zod'
import { isObject, jsonOrText } from '../json.js'
import { bare } from './spellings.js'

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i

/**
 * Reads text as the type that the schema wants, so that a setting means the same in a file, a variable and a
 * flag. Whatever does not fit is left as it is, for the schema to refuse.
 */
export function coerce(schema: z.core.$ZodType, value: unknown): unknown {
  const type = bare(schema)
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
  if (takesNumber(type) && NUMBER.test(text)) return Number(text)
  if (type instanceof z.ZodBoolean && /^(true|yes|on|1)$/i.test(text)) return true
  if (type instanceof z.ZodBoolean && /^(false|no|off|0)$/i.test(text)) return false
  return type instanceof z.ZodEnum ? text.toLowerCase() : value
}

/** The schema of one field or item, if there is such a field. */
export function fieldOf(schema: z.core.$ZodType, name: PropertyKey): z.core.$ZodType | undefined {
  const type = bare(schema)
  if (type instanceof z.ZodArray) return type.element
  if (type instanceof z.ZodRecord) return type.valueType
  if (!(type instanceof z.ZodObject) || !Object.hasOwn(type.shape, name)) return undefined
  return type.shape[String(name)] as z.core.$ZodType
}

function takesNumber(type: z.core.$ZodType): boolean {
  return type instanceof z.ZodUnion ? type.options.some(takesNumber) : type instanceof z.ZodNumber
}

function splitList(text: string): string[] {
  return text
    .split(',')
    .map((item) => item.trim())
    .filter((item) => item !== '')
}
