import { useLayoutEffect, useMemo, useState } from 'preact/hooks'
import { useLoad } from './use-load.js'

/** @import { Load } from './use-load.js' */

/**
 * @template T
 * @typedef {{ rows: T[], next: string | null }} Page
 */

/**
 * @template T
 * @typedef {object} Turning
 * @property {number} number From 1.
 * @property {(() => void) | undefined} back
 * @property {(() => void) | undefined} forward
 * @property {(isWanted: (row: T) => boolean) => void} seek Turns pages up to a wanted row, or to the last.
 */

const REFRESH_MS = 3000

/**
 * One page of a listing at a time, so that a listing of any length takes the same memory.
 * @template T
 * @param {(after: string | undefined, signal: AbortSignal) => Promise<Page<T>>} askPage
 * @param {unknown[]} inputs A change goes back to the first page.
 * @param {(page: Page<T>) => boolean} mayChange Such a page is refreshed.
 * @returns {Load<Page<T>> & Turning<T>}
 */
export function usePages(askPage, inputs, mayChange) {
  const listing = useMemo(() => ({}), inputs)
  const [turned, setTurned] = useState({ listing, cursors: /** @type {string[]} */ ([]) })
  const [seeking, setSeeking] = useState(/** @type {{ isWanted?: (row: T) => boolean }} */ ({}))
  const cursors = turned.listing === listing ? turned.cursors : []

  const load = useLoad(
    async (signal) => {
      let page = await askPage(cursors.at(-1), signal)
      // A long scan gives empty pages on its way.
      while (page.rows.length === 0 && page.next) page = await askPage(page.next, signal)
      return page
    },
    [listing, cursors.at(-1)],
    (page) => mayChange(page) && REFRESH_MS,
  )

  const next = load.data?.next
  const forward = next ? () => setTurned({ listing, cursors: [...cursors, next] }) : undefined
  const back = () => {
    setSeeking({})
    setTurned({ listing, cursors: cursors.slice(0, -1) })
  }

  useLayoutEffect(() => {
    if (!seeking.isWanted || !load.data) return
    if (forward && !load.data.rows.some(seeking.isWanted)) forward()
    else setSeeking({})
  }, [seeking, load.data])

  return {
    ...load,
    number: cursors.length + 1,
    forward,
    back: cursors.length > 0 ? back : undefined,
    seek: (isWanted) => setSeeking({ isWanted }),
  }
}
