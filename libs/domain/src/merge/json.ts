// What the merge can tell about a JSON value by looking at it.

export type JsonObject = Record<string, unknown>

export interface Versions<T = unknown> {
  /** What the request loaded. */
  base: T
  /** What it holds. */
  mine: T
  /** What the session holds now. */
  theirs: T
}

const OWN_IDS = ['id', '_id', 'sub']
/** A field that names some other thing, such as the product in a cart's line. */
const REFERENCE = /^sku$|Id$|_id$/
const QUANTITY = /^(qty|quantity)$/i
/** These name a user as well as an id does, but many items of an array can share one. */
const USER_NAMES = ['userId', 'uid', 'username', 'login']
/** Such as `35.00`, `$35`, `EUR 1.234,50` or `2 items`. */
const FORMATTED_AMOUNT = /^(?:\p{Sc}|[A-Z]{3})?\s?-?\d[\d.,\s]{0,24}(?:\p{Sc}|(?<=\s)\p{L}+)?$/u
const TIME_KEY = /At$|_at$|time|date|seen|last|^(exp|iat|ts)/i
const ISO_TIME = /^\d{4}-\d\d-\d\dT/

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

export function isContainer(value: unknown): value is object {
  return typeof value === 'object' && value !== null
}

/** Undefined unless `value` is an object that has this key itself. */
export function entryOf(value: unknown, key: string): unknown {
  return isObject(value) && Object.hasOwn(value, key) ? value[key] : undefined
}

/** A time in ISO 8601, in milliseconds since 1970, or, if its key suggests a time, in seconds. */
export function isTime(key: string, value: unknown): boolean {
  if (typeof value === 'string') return ISO_TIME.test(value)
  if (typeof value !== 'number') return false
  return (value >= 1e12 && value < 1e13) || (value >= 1e9 && value < 1e10 && TIME_KEY.test(key))
}

export function isMoneyKey(key: string): boolean {
  return /total|price|amount|cost|balance|charge|^sum$/i.test(key)
}

/** Whether the key says who is logged in, or to what. */
export function isSubjectKey(key: string): boolean {
  return /^(current|active)?_?(user|uid|sub|login|name|email|role|org|organi[sz]ation|tenant|account|team|workspace|project|company)_?(id|name)?$/i.test(
    key,
  )
}

/** The id by which an object says what it is about, if it has one. */
export function idOf(value: unknown): string | undefined {
  return JSON.stringify(OWN_IDS.map((key) => entryOf(value, key)).find((id) => id !== undefined))
}

/** Like `idOf`, for an object that stands alone. */
export function subjectOf(value: unknown): string | undefined {
  return (
    idOf(value) ?? JSON.stringify(USER_NAMES.map((key) => entryOf(value, key)).find((id) => id !== undefined))
  )
}

/** The size of a number that is no time, or of one that is formatted. Formats differ, so only compare like with like. */
export function amountOf(key: string, value: unknown): number | undefined {
  if (typeof value === 'number') return isTime(key, value) ? undefined : value
  if (typeof value !== 'string' || !FORMATTED_AMOUNT.test(value) || isTime(key, Number(value)))
    return undefined
  return Number(value.replace(/[^\d-]/g, ''))
}

/** What an item of an array refers to, such as a line's product. It stays the same when the item is edited. */
export function referenceOf(item: unknown): string | undefined {
  const references = isObject(item) ? Object.entries(item).filter(([key]) => REFERENCE.test(key)) : []
  return idOf(item) ?? (references.length > 0 ? textOf(Object.fromEntries(references)) : undefined)
}

/** The same text for equal values, whatever the order of their keys. */
export function textOf(value: unknown): string {
  return JSON.stringify(value, (_key, inner: unknown) =>
    isObject(inner) ? Object.fromEntries(Object.entries(inner).sort(([a], [b]) => (a < b ? -1 : 1))) : inner,
  )
}

/**
 * The same text for two items of an array that stand for the same thing: they have one id, or they differ only in
 * their times, their quantity or, where they refer to something, their amounts.
 */
export function identityOf(item: unknown): string {
  if (!isObject(item)) return textOf(item)
  const id = idOf(item)
  if (id !== undefined) return `id ${id}`
  const refers = Object.keys(item).some((key) => REFERENCE.test(key))
  const isDetail = (key: string, value: unknown): boolean =>
    isTime(key, value) || QUANTITY.test(key) || (refers && typeof value === 'number' && !REFERENCE.test(key))
  const rest = Object.entries(item).filter(([key, value]) => !isDetail(key, value))
  return textOf(rest.length > 0 ? Object.fromEntries(rest) : item)
}

/** The items that are left when each of `taken` has removed one that has the same key. */
export function without(items: unknown[], taken: unknown[], keyOf: (item: unknown) => string): unknown[] {
  const counts = new Map<string, number>()
  for (const key of taken.map(keyOf)) counts.set(key, (counts.get(key) ?? 0) + 1)
  return items.filter((item) => {
    const key = keyOf(item)
    const count = counts.get(key) ?? 0
    counts.set(key, count - 1)
    return count <= 0
  })
}
