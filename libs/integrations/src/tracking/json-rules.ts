import { type Attributes, LIMITS, quote, SojournError } from '#contract'

export type JsonPrimitive = string | number | boolean | null

/**
 * What `JSON.stringify` makes of a value, without looking at its members, or undefined if it would leave it out. Throws
 * for what cannot be stored, and names the attribute.
 */
export function asJson(given: unknown, attribute: string, depth: number): JsonPrimitive | object | undefined {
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
  return value
}

function unwrap(value: object | bigint | null): unknown {
  if (value === null) return null
  const { toJSON } = value as { toJSON?: unknown }
  if (typeof toJSON === 'function') return toJSON.call(value)
  const boxed = value instanceof String || value instanceof Number || value instanceof Boolean
  return boxed ? value.valueOf() : value
}

/** Assigns a key, and treats `__proto__` as an ordinary name. */
export function put(target: Attributes, key: string, value: unknown): void {
  if (key !== '__proto__') target[key] = value
  else Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true })
}
