import { isDeepStrictEqual } from 'node:util'
import type { Attributes } from '#contract'
import { asJson, type JsonPrimitive, put } from './json-rules.js'
import { itemsOf, startsWith, type Tokens, tokensOf } from './tokens.js'

/**
 * A snapshot of a value as JSON would serialize it, with the `source` of each object or array. If a later shape has the
 * same source, that was changed in place and not replaced. It shares the value's strings, so it is cheap to take.
 */
export type Shape = JsonPrimitive | ArrayShape | ObjectShape

/** An array is only ever replaced or appended to, so what is inside it needs no source. */
export interface ArrayShape {
  readonly source: object
  readonly keys: undefined
  readonly tokens: Tokens
}

export interface ObjectShape {
  readonly source: object
  readonly keys: string[]
  /** `shapes[i]` is the value of `keys[i]`. */
  readonly shapes: Shape[]
}

/** Follows the rules of `JSON.stringify`, and returns undefined for a value that it would leave out. */
export function shapeOf(given: unknown, attribute: string, depth = 0): Shape | undefined {
  const value = asJson(given, attribute, depth)
  if (typeof value !== 'object' || value === null) return value
  if (Array.isArray(value))
    return { source: value, keys: undefined, tokens: tokensOf(value, attribute, depth) }
  const keys = Object.keys(value)
  const shapes = Object.values(value) as (Shape | undefined)[]
  for (let i = 0; i < keys.length; i++)
    if (typeof shapes[i] !== 'string') shapes[i] = shapeOf(shapes[i], attribute, depth + 1)
  return objectShape(value, keys, shapes)
}

/** Leaves out the keys that have no shape. */
export function objectShape(source: object, keys: string[], shapes: (Shape | undefined)[]): ObjectShape {
  if (!shapes.includes(undefined)) return { source, keys, shapes: shapes as Shape[] }
  const kept = keys.filter((_key, index) => shapes[index] !== undefined)
  return { source, keys: kept, shapes: shapes.filter((shape) => shape !== undefined) }
}

export function isContainer(shape: Shape | undefined): shape is ArrayShape | ObjectShape {
  return typeof shape === 'object' && shape !== null
}

/** Whether two shapes hold the same JSON value, and with `ordered`, the same JSON text. */
export function alike(a: Shape | undefined, b: Shape | undefined, ordered = false): boolean {
  if (!isContainer(a) || !isContainer(b)) return a === b
  if (!a.keys || !b.keys) return !a.keys && !b.keys && sameItems(a.tokens, b.tokens, ordered)
  if (a.keys.length !== b.keys.length) return false
  if (sameKeys(a.keys, b.keys))
    return a.shapes.every((shape, index) => alike(shape, b.shapes[index], ordered))
  if (ordered) return false
  const others = new Map(b.keys.map((key, index) => [key, b.shapes[index]]))
  return a.keys.every((key, index) => alike(a.shapes[index], others.get(key)))
}

function sameItems(a: Tokens, b: Tokens, ordered: boolean): boolean {
  if (a.length !== b.length) return false
  return startsWith(a, b) || (!ordered && isDeepStrictEqual(itemsOf(a), itemsOf(b)))
}

export function sameKeys(a: string[], b: string[]): boolean {
  return a.length === b.length && a.every((key, index) => key === b[index])
}

/** Plain JSON data, detached from the objects that the shape was taken of. */
export function valueOf(shape: Shape): unknown {
  if (!isContainer(shape)) return shape
  if (!shape.keys) return itemsOf(shape.tokens)
  const values: Attributes = {}
  shape.keys.forEach((key, index) => put(values, key, valueOf(shape.shapes[index]!)))
  return values
}
