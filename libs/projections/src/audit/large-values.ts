// A large value is stored once, in the commit that set it. A commit that replaces it stores just that commit's offset.
import { decodeCommit } from '#codec'
import type { Commit, Kind, Value } from '#domain'
import type { Store } from '../sessions/store.js'
import { largeValueKey } from './audit-keys.js'
import { readBase } from './bases.js'
import { droppedMeanwhile, entryIn, slotAt } from './blocks.js'

/** For a smaller value, a copy costs less than finding the original. */
export const LARGE_LENGTH = 512

export function isLarge(value: Value): boolean {
  return (typeof value === 'string' ? value : value.data).length >= LARGE_LENGTH
}

/** The `largeValueKey` of each large value that this commit sets. */
export function largeValueKeys(handle: string, { steps }: Commit): string[] {
  const keys: string[] = []
  for (const { events } of steps)
    for (const event of events)
      if ('value' in event && isLarge(event.value))
        keys.push(largeValueKey(handle, event.type === 'noteSet' ? 'note' : 'attribute', event.name))
  return keys
}

/** The offset stored under a `largeValueKey`, or -1 if the value is older than the history and so is in the base. */
export function offsetAt(store: Store, key: string): number {
  return Number(store.get(key)?.toString() ?? -1)
}

/** Returns a reader of the large values that the commit at `offset` replaced. An erased value reads as undefined. */
export function largeValueReader(
  store: Store,
  handle: string,
  offset: number,
): (kind: Kind, name: string, setAt: number) => Value | undefined {
  // Cached by offset, since ending a session replaces every attribute, and one commit may have set many of them.
  const sources = new Map<number, Record<Kind, ReadonlyMap<string, Value>>>()

  function valuesAt(setAt: number): Record<Kind, ReadonlyMap<string, Value>> {
    const slot = setAt < 0 ? undefined : slotAt(store, setAt)
    if (!slot) {
      const base = readBase(store, handle)
      if (!base || base.offset >= offset) throw droppedMeanwhile()
      return { attribute: base.attributes, note: base.notes }
    }
    const values = { attribute: new Map<string, Value>(), note: new Map<string, Value>() }
    for (const { events } of decodeCommit(entryIn(store, slot).record)!.steps)
      for (const event of events)
        if ('value' in event)
          values[event.type === 'noteSet' ? 'note' : 'attribute'].set(event.name, event.value)
    return values
  }

  return (kind, name, setAt) => {
    if (!sources.has(setAt)) sources.set(setAt, valuesAt(setAt))
    return sources.get(setAt)![kind].get(name)
  }
}
