import { ask } from './api.js'
import { ENDS } from './latest.js'
import { useLoad } from './use-load.js'

/** @import { HistoryPage } from '#contract' */

export const ERASURE_CHECK_MS = 2000

/**
 * A number that changes when the session is erased, by anyone. It reads the history and not the stream, so that it
 * needs no scope but the one with which an ended session is seen. It counts, since an id that is used again gives a
 * handle several ends.
 * @param {string} handle
 */
export function useErasures(handle) {
  const { data } = useLoad(
    async (signal) => {
      /** @type {HistoryPage} */
      const { events } = await ask(`sessions/${handle}/history`, { type: ENDS, limit: 1000 }, { signal })
      return events.filter(({ erased }) => erased).length
    },
    [handle],
    () => ERASURE_CHECK_MS,
  )
  return data ?? 0
}
