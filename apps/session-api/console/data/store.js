import { useLayoutEffect, useState } from 'preact/hooks'

/**
 * A value that lives outside the views, and redraws those that use it.
 * @template T
 */
export class Store {
  /** @type {Set<(value: T) => void>} */
  listeners = new Set()

  /** @param {T} value */
  constructor(value) {
    this.value = value
  }

  /** @param {T} value */
  set(value) {
    this.value = value
    for (const listener of this.listeners) listener(value)
  }
}

/** @type {<T>(store: Store<T>) => T} */
export const useStore = (store) => {
  const [, redraw] = useState(store.value)
  useLayoutEffect(() => {
    store.listeners.add(redraw)
    redraw(store.value)
    return () => void store.listeners.delete(redraw)
  }, [store])
  return store.value
}
