import { type Attributes, type Changes, type Edit, LIMITS, quote, SojournError } from '#contract'

/** A value as JSON saw it at one moment. Strings are shared with the value, so taking one copies little. */
type Shape = string | number | boolean | null | Shape[] | ObjectShape

interface ObjectShape {
  /** While this very object is still in its place, any difference was made in place. */
  source: object
  /** Side by side, since every request takes a baseline and arrays cost far less than a map. */
  keys: string[]
  shapes: (Shape | undefined)[]
}

export type Delta = Pick<Changes, 'set' | 'remove' | 'edit'>

/** What a request's attributes were when they were loaded or last saved, to tell what it has changed. */
export class Baseline {
  private readonly root: ObjectShape

  /** `except` names a property of `attributes` that is not one. */
  constructor(
    attributes: object,
    private readonly except?: string,
  ) {
    const keys = Object.keys(attributes)
    const shapes = Object.values(attributes) as (Shape | undefined)[]
    for (let i = 0; i < keys.length; i++)
      shapes[i] = keys[i] === except ? undefined : shapeOf(shapes[i], keys[i]!, 0)
    this.root = { source: attributes, keys, shapes }
  }

  /** Every attribute as plain JSON data, detached from the objects that it came from. */
  get attributes(): Attributes {
    return valuesOf(this.root)
  }

  /** Writes a value that the service already holds into `attributes`, without making it a change. */
  adopt(attributes: Attributes, name: string, value: unknown): void {
    const shape = shapeOf(value, name, 0)
    if (shape === undefined) return
    put(attributes, name, value)
    const { keys, shapes } = this.root
    if (!keys.includes(name)) keys.push(name)
    shapes[keys.indexOf(name)] = shape
  }

  /** A later baseline of the same attributes. */
  next(attributes: object): Baseline {
    return new Baseline(attributes, this.except)
  }

  /**
   * The least that turns this into `next`, or undefined if they are alike. An object that was changed in
   * place is edited key by key, so that requests which touch different keys do not overwrite each other.
   */
  deltaTo(next: Baseline): Delta | undefined {
    const edits: Edit[] = []
    compare(this.root, next.root, [], edits)
    if (edits.length === 0) return undefined

    const delta: Delta = {}
    for (const edit of edits) {
      const name = edit.path[0]!
      if (edit.path.length > 1) (delta.edit ??= []).push(edit)
      else if (edit.value === undefined) (delta.remove ??= []).push(name)
      else put((delta.set ??= {}), name, edit.value)
    }
    return delta
  }
}

/** Follows `JSON.stringify`, and gives undefined for what it would leave out. */
function shapeOf(given: unknown, attribute: string, depth: number): Shape | undefined {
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
    const items = new Array<Shape>(value.length)
    for (let i = 0; i < items.length; i++) items[i] = shapeOf(value[i], attribute, depth + 1) ?? null
    return items
  }
  const keys = Object.keys(value)
  const shapes = Object.values(value) as (Shape | undefined)[]
  for (let i = 0; i < keys.length; i++)
    if (typeof shapes[i] !== 'string') shapes[i] = shapeOf(shapes[i], attribute, depth + 1)
  return { source: value, keys, shapes }
}

function unwrap(value: object | bigint | null): unknown {
  if (value === null) return null
  const { toJSON } = value as { toJSON?: unknown }
  if (typeof toJSON === 'function') return toJSON.call(value)
  const boxed = value instanceof String || value instanceof Number || value instanceof Boolean
  return boxed ? value.valueOf() : value
}

function compare(before: ObjectShape, after: ObjectShape, path: string[], edits: Edit[]): void {
  pairUp(before, after, (key, was, now) => {
    if (isObject(was) && isObject(now) && was.source === now.source) compare(was, now, [...path, key], edits)
    else if (!alike(was, now))
      edits.push(now === undefined ? { path: [...path, key] } : { path: [...path, key], value: valueOf(now) })
  })
}

function alike(a: Shape | undefined, b: Shape | undefined): boolean {
  if (Array.isArray(a))
    return Array.isArray(b) && a.length === b.length && a.every((item, i) => alike(item, b[i]))
  if (!isObject(a) || !isObject(b)) return a === b
  let same = true
  pairUp(a, b, (_key, was, now) => (same &&= alike(was, now)))
  return same
}

/** Visits each key of either object once. As a rule they have the same keys in the same order. */
function pairUp(
  a: ObjectShape,
  b: ObjectShape,
  visit: (key: string, ofA: Shape | undefined, ofB: Shape | undefined) => void,
): void {
  let at = 0
  for (; at < a.keys.length && a.keys[at] === b.keys[at]; at++) visit(a.keys[at]!, a.shapes[at], b.shapes[at])
  if (at === a.keys.length && at === b.keys.length) return

  const rest = new Map(a.keys.slice(at).map((key, index) => [key, a.shapes[at + index]]))
  b.keys.slice(at).forEach((key, index) => {
    visit(key, rest.get(key), b.shapes[at + index])
    rest.delete(key)
  })
  rest.forEach((shape, key) => visit(key, shape, undefined))
}

function isObject(shape: Shape | undefined): shape is ObjectShape {
  return typeof shape === 'object' && shape !== null && !Array.isArray(shape)
}

function valueOf(shape: Shape): unknown {
  if (Array.isArray(shape)) return shape.map(valueOf)
  return isObject(shape) ? valuesOf(shape) : shape
}

function valuesOf({ keys, shapes }: ObjectShape): Attributes {
  const values: Attributes = {}
  shapes.forEach((shape, index) => shape !== undefined && put(values, keys[index]!, valueOf(shape)))
  return values
}

/** An assignment to which `__proto__` is a name like any other. */
function put(target: Attributes, key: string, value: unknown): void {
  if (key !== '__proto__') target[key] = value
  else Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true })
}
