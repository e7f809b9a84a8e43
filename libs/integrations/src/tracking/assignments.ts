// Comparing values cannot detect that a key was assigned the value that it already had. In a short request that does
// not matter. But a socket may keep a session object for hours while requests change the stored session, and then
// `session.room = 'lobby'` must be written, whatever the object held. So such objects get setters that record writes.
import { inspect } from 'node:util'

/** The state behind the getter and setter of one key. */
interface WatchedKey {
  value: unknown
  /** The value of `assignmentCount()` at the key's last assignment, or 0 if it was never assigned. */
  stamp: number
  /** If true, the objects inside `value` are not watched until the key is next read. */
  isShallow: boolean
}

const SLOTS = Symbol('sojourn.slots')
type WatchedObject = { [SLOTS]?: Map<string, WatchedKey> }

const MAX_SHARED_ACCESSORS = 1024
/**
 * One getter and setter for each key, shared by all objects. With a pair for each object, a read through the Express
 * store costs the application a fifth more.
 */
const accessors = new Map<string, PropertyDescriptor>()
let count = 0

/** How many assignments have been seen so far, which `assignedSince` takes as its `moment`. */
export function assignmentCount(): number {
  return count
}

export function assignedSince(owner: WatchedObject, key: string, moment: number): boolean {
  const slot = owner[SLOTS]?.get(key)
  if (!slot) return false
  // A key that has lost its setter was deleted and assigned again.
  return slot.stamp > moment || !Object.getOwnPropertyDescriptor(owner, key)?.set
}

/** Watches the keys that `owner` has now, and those of the plain objects inside it. */
export function watch(owner: object, seen: Set<object> = new Set()): void {
  seen.add(owner)
  watchKeys(owner, false)
  for (const value of Object.values(owner)) if (isPlain(value) && !seen.has(value)) watch(value, seen)
}

/** Like `watch`, but watches nested objects only once they are read. Most objects are unused after their request. */
export function watchLazily(owner: object): void {
  watchKeys(owner, true)
}

function watchKeys(owner: WatchedObject, isShallow: boolean): void {
  if (!Object.isExtensible(owner)) return
  if (!owner[SLOTS]) {
    Object.defineProperty(owner, SLOTS, { value: new Map() })
    if (!(inspect.custom in owner)) Object.defineProperty(owner, inspect.custom, SHOWN_AS_VALUES)
  }
  const slots = owner[SLOTS]!
  for (const key of Object.keys(owner)) {
    const slot = slots.get(key)
    const property = Object.getOwnPropertyDescriptor(owner, key)!
    if (property.writable && property.configurable) {
      slots.set(key, { value: property.value, stamp: slot ? ++count : 0, isShallow })
      Object.defineProperty(owner, key, accessorsOf(key))
    } else if (slot) slot.isShallow = isShallow
  }
}

function accessorsOf(key: string): PropertyDescriptor {
  const known = accessors.get(key)
  if (known) return known
  const made = {
    enumerable: true,
    configurable: true,
    get(this: WatchedObject): unknown {
      const slot = this[SLOTS]!.get(key)!
      if (slot.isShallow) {
        slot.isShallow = false
        if (isPlain(slot.value)) watch(slot.value)
      }
      return slot.value
    },
    set(this: WatchedObject, value: unknown): void {
      const slot = this[SLOTS]!.get(key)!
      // `session.cart = session.cart ?? []` writes nothing.
      if (value !== slot.value || typeof value !== 'object' || value === null) slot.stamp = ++count
      slot.value = value
    },
  }
  if (accessors.size === MAX_SHARED_ACCESSORS) accessors.clear()
  accessors.set(key, made)
  return made
}

/** Checks the length of the prototype chain, since a test runner may give each file its own `Object`. */
function isPlain(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false
  const prototype = Object.getPrototypeOf(value) as object | null
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

/** So that `console.log` shows the values, and not `[Getter/Setter]`. */
const SHOWN_AS_VALUES: PropertyDescriptor = {
  configurable: true,
  value(this: object): object {
    return Object.setPrototypeOf({ ...this }, Object.getPrototypeOf(this) as object | null) as object
  },
}
