import { SojournError } from './errors.js'
import { LIMITS } from './limits.js'

/**
 * Throws for a value that `JSON.stringify` would drop, turn into `null` or `{}`, or throw on. As in `JSON.stringify`,
 * `toJSON` is honoured and undefined properties are ignored. `what` names the value in the error.
 */
export function assertJson(value: unknown, what: () => string, depth = 0): void {
  const fault = faultIn(value, [], LIMITS.valueDepth - depth)
  if (fault === undefined) return
  if (fault === TOO_DEEP)
    throw new SojournError('TOO_LARGE', `${what()} is nested over ${LIMITS.valueDepth} deep`)
  throw new SojournError('INVALID_REQUEST', `${what()} holds ${fault}, which JSON cannot carry`)
}

const TOO_DEEP = 'too deep'

function faultIn(given: unknown, parents: object[], depth: number): string | undefined {
  const value = hasToJson(given) ? given.toJSON() : given
  switch (typeof value) {
    case 'function':
      return 'a function'
    case 'symbol':
      return 'a symbol'
    case 'bigint':
      return 'a BigInt'
    case 'number':
      return Number.isFinite(value) ? undefined : String(value)
    case 'object':
      return value === null ? undefined : faultInChildren(value, parents, depth)
    default:
      return undefined
  }
}

function faultInChildren(value: object, parents: object[], depth: number): string | undefined {
  if (value instanceof Map) return 'a Map'
  if (value instanceof Set) return 'a Set'
  if (parents.includes(value)) return 'a cycle'
  if (parents.length >= depth) return TOO_DEEP
  parents.push(value)
  for (const child of Array.isArray(value) ? value : Object.values(value)) {
    const fault = faultIn(child, parents, depth)
    if (fault !== undefined) return fault
  }
  parents.pop()
  return undefined
}

function hasToJson(value: unknown): value is { toJSON(): unknown } {
  return (
    typeof value === 'object' && value !== null && 'toJSON' in value && typeof value.toJSON === 'function'
  )
}

/** Checks every value that a `create` or an `update` carries. */
export function assertValues(request: {
  attributes?: object
  set?: object
  loaded?: object
  notes?: object
  increment?: object
  append?: object
  edit?: readonly { path: readonly string[]; value?: unknown; append?: unknown }[]
}): void {
  assertEach('attribute', request.attributes)
  assertEach('attribute', request.set)
  assertEach('attribute', request.loaded)
  assertEach('attribute', request.append)
  assertEach('increment', request.increment)
  assertEach('note', request.notes)
  for (const { path, value, append } of request.edit ?? []) {
    assertJson(append ?? value, () => `attribute ${quote(path[0] ?? '')}`, path.length - 1)
  }
}

function assertEach(kind: string, values: object | undefined): void {
  if (!values) return
  for (const [name, value] of Object.entries(values)) assertJson(value, () => `${kind} ${quote(name)}`)
}

/** A caller's text, made safe and short enough for an error message. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 64 ? `${text.slice(0, 64)}…` : text)
}
