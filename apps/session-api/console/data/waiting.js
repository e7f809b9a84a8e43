import { Store } from './store.js'

/** A hidden tab asks the node for nothing. */
export const shown = new Store(!document.hidden)
document.addEventListener('visibilitychange', () => shown.set(!document.hidden))

/**
 * Waits that long, and then until the tab is shown. An abort ends the wait at once.
 * @param {number} ms
 * @param {AbortSignal} signal
 * @returns {Promise<void>}
 */
export function rest(ms, signal) {
  return new Promise((resolve) => {
    if (signal.aborted) return resolve()
    const finish = () => {
      clearTimeout(timer)
      shown.listeners.delete(finish)
      signal.removeEventListener('abort', finish)
      resolve()
    }
    const timer = setTimeout(() => (shown.value ? finish() : shown.listeners.add(finish)), ms)
    signal.addEventListener('abort', finish)
  })
}
