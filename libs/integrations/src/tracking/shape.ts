import { type Attributes, LIMITS, quote, SojournError } from '#contract'

/** A snapshot of a value as JSON would serialize it. It shares the value's strings, so it is cheap to take. */
export type Shape = string | number | boolean | null | ArrayShape | ObjectShape

export type ArrayShape = Container<undefined>
export type ObjectShape = Container<string[]>

interface Container<Keys> {
  /** The object or array itself. If a later shape has the same source, it was changed in place and not replaced. */
  readonly source: object
  /** `shapes[i]` is the value of `keys[i]`. */
  readonly keys: Keys
  readonly shapes: Shape[]
}

/** Follows the rules of `JSON.stringify`, and returns undefined for a value that it would leave out. */
export function shapeOf(given: unknown, attribute: string, depth = 0): Shape | undefined {
  const value = typeof given === 'object' || typeof given === 'bigint' ? unwrap(given) : given
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return value
  if (typeof value === 'number') return Number.isFinite(value) ? value : null
  if (typeof value === 'bigint') {
    const message = `attribute ${quote(attribute)} holds a BigInt, which JSON cannot carry`
    throw new SojournError('INVALID_REQUEST', message)
  }
  if (typeof value !== 'object') return undefined
  if (depth >= LIMITS.valueDepth) {
    const message = `attribute ${quote(attribute)} holds a cycle, or is nested over ${LIMITS.valueDepth} deep`
    throw new SojournError('TOO_LARGE', message)
  }

  if (Array.isArray(value)) {
    const shapes = new Array<Shape>(value.length)
    for (let i = 0; i < shapes.length; i++) shapes[i] = shapeOf(value[i], attribute, depth + 1) ?? null
    return { source: value, keys: undefined, shapes }
  }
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

function unwrap(value: object | bigint | null): unknown {
  if (value === null) return null
  const { toJSON } = value as { toJSON?: unknown }
  if (typeof toJSON === 'function') return toJSON.call(value)
  const boxed = value instanceof String || value instanceof Number || value instanceof Boolean
  return boxed ? value.valueOf() : value
}

export function isContainer(shape: Shape | undefined): shape is ArrayShape | ObjectShape {
  return typeof shape === 'object' && shape !== null
}

/** Whether two shapes hold the same JSON value, and with `ordered`, the same JSON text. */
export function alike(a: Shape | undefined, b: Shape | undefined, ordered = false): boolean {
  if (!isContainer(a) || !isContainer(b)) return a === b
  if (a.shapes.length !== b.shapes.length || !a.keys !== !b.keys) return false
  if (!a.keys || sameKeys(a.keys, b.keys!))
    return a.shapes.every((shape, index) => alike(shape, b.shapes[index], ordered))
  if (ordered) return false
  const others = new Map(b.keys!.map((key, index) => [key, b.shapes[index]]))
  return a.keys.every((key, index) => alike(a.shapes[index], others.get(key)))
}

export function sameKeys(a: string[], b: string[]): boolean {
  return a.length === b.length && a.every((key, index) => key === b[index])
}

/** Plain JSON data, detached from the objects that the shape was taken of. */
export function valueOf(shape: Shape): unknown {
  if (!isContainer(shape)) return shape
  if (!shape.keys) return shape.shapes.map(valueOf)
  const values: Attributes = {}
  shape.keys.forEach((key, index) => put(values, key, valueOf(shape.shapes[index]!)))
  return values
}

/** Assigns a key, and treats `__proto__` as an ordinary name. */
export function put(target: Attributes, key: string, value: unknown): void {
  if (key !== '__proto__') target[key] = value
  else Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true })
}
