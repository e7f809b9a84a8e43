import { type Attributes, type Changes, type Edit, LIMITS, quote, SojournError } from '#contract'

/** A value as JSON saw it at one moment. Strings are shared with the value, so taking one copies little. */
type Shape = string | number | boolean | null | Shape[] | ObjectShape

interface ObjectShape {
  /** While this very object is still in its place, any difference was made in place. */
  source: object
  entries: Map<string, Shape>
}

export type Delta = Pick<Changes, 'set' | 'remove' | 'edit'>

/** What a request's attributes were when they were loaded or last saved, to tell what it has changed. */
export class Baseline {
  private readonly shapes = new Map<string, Shape>()

  /** `except` names a property of `attributes` that is not one. */
  constructor(
    attributes: object,
    private readonly except?: string,
  ) {
    for (const name of Object.keys(attributes)) {
      const shape = name === except ? undefined : shapeOf((attributes as Attributes)[name], name, 0)
      if (shape !== undefined) this.shapes.set(name, shape)
    }
  }

  /** Every attribute as plain JSON data, detached from the objects that it came from. */
  get attributes(): Attributes {
    return valuesOf(this.shapes)
  }

  /** Writes a value that the service already holds into `attributes`, without making it a change. */
  adopt(attributes: Attributes, name: string, value: unknown): void {
    const shape = shapeOf(value, name, 0)
    if (shape === undefined) return
    put(attributes, name, value)
    this.shapes.set(name, shape)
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
    compare(this.shapes, next.shapes, [], edits)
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
    const items: Shape[] = []
    for (const item of value) items.push(shapeOf(item, attribute, depth + 1) ?? null)
    return items
  }
  const entries = new Map<string, Shape>()
  for (const key of Object.keys(value)) {
    const shape = shapeOf((value as Attributes)[key], attribute, depth + 1)
    if (shape !== undefined) entries.set(key, shape)
  }
  return { source: value, entries }
}

function unwrap(value: object | bigint | null): unknown {
  if (value === null) return null
  const { toJSON } = value as { toJSON?: unknown }
  if (typeof toJSON === 'function') return toJSON.call(value)
  const boxed = value instanceof String || value instanceof Number || value instanceof Boolean
  return boxed ? value.valueOf() : value
}

function compare(before: Map<string, Shape>, after: Map<string, Shape>, path: string[], edits: Edit[]): void {
  let kept = 0
  for (const [key, now] of after) {
    const was = before.get(key)
    if (was !== undefined) kept++
    if (isObject(was) && isObject(now) && was.source === now.source) {
      compare(was.entries, now.entries, [...path, key], edits)
    } else if (!alike(was, now)) {
      edits.push({ path: [...path, key], value: valueOf(now) })
    }
  }
  if (kept === before.size) return
  for (const key of before.keys()) if (!after.has(key)) edits.push({ path: [...path, key] })
}

function alike(a: Shape | undefined, b: Shape | undefined): boolean {
  if (Array.isArray(a))
    return Array.isArray(b) && a.length === b.length && a.every((item, i) => alike(item, b[i]))
  if (!isObject(a) || !isObject(b)) return a === b
  if (a.entries.size !== b.entries.size) return false
  for (const [key, shape] of a.entries) if (!alike(shape, b.entries.get(key))) return false
  return true
}

function isObject(shape: Shape | undefined): shape is ObjectShape {
  return typeof shape === 'object' && shape !== null && !Array.isArray(shape)
}

function valueOf(shape: Shape): unknown {
  if (Array.isArray(shape)) return shape.map(valueOf)
  return isObject(shape) ? valuesOf(shape.entries) : shape
}

function valuesOf(shapes: Map<string, Shape>): Attributes {
  const values: Attributes = {}
  for (const [key, shape] of shapes) put(values, key, valueOf(shape))
  return values
}

/** An assignment to which `__proto__` is a name like any other. */
function put(target: Attributes, key: string, value: unknown): void {
  if (key !== '__proto__') target[key] = value
  else Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true })
}
