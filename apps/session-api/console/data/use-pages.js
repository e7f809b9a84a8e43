import { useLayoutEffect } from 'preact/hooks'
import { Problem } from './problem.js'
import { go, links, useParameters } from './route.js'
import { useLoad } from './use-load.js'

/** @import { Load } from './use-load.js' */

/**
 * @template T
 * @typedef {{ rows: T[], next: string | null }} Page
 */

/**
 * @template T
 * @typedef {object} Listing
 * @property {string} [name] Starts the names of its parameters, in a view that has two listings.
 * @property {unknown[]} selection All that decides which rows it has, and their order.
 * @property {(after: string | undefined, signal: AbortSignal) => Promise<Page<T>>} askPage
 * @property {(page: Page<T>) => boolean} mayChange Such a page is refreshed.
 * @property {number} [revision] A change loads the same page again.
 * @property {{ key: string, isIn: (page: Page<T>) => boolean }} [wanted] Finds the page, if the address names none.
 */

/**
 * @typedef {object} Turning
 * @property {number} number From 1.
 * @property {boolean} hasOthers Whether there are other pages. While one loads, it is as for the one before.
 * @property {(() => void) | undefined} back
 * @property {(() => void) | undefined} forward
 * @property {(() => void) | undefined} last
 */

const REFRESH_MS = 3000
const CURSORS_KEPT = 10_000

/**
 * The node pages only forwards, so this has the cursor that came before each one. Where it has none, as after a reload,
 * the page before is counted from the first.
 * @type {Map<string, string | undefined>}
 */
const cursorsBefore = new Map()

/**
 * The parameters that take a listing back to its start, for a link that changes its selection.
 * @param {string} [name]
 */
export function firstPage(name) {
  return parametersOf(name, undefined, undefined)
}

/**
 * One page of a listing at a time, so that a listing of any length takes the same memory. The address has the page's
 * number, and the cursor that keeps it in place while earlier rows come and go.
 * @template T
 * @param {Listing<T>} listing
 * @returns {Load<Page<T>> & Turning}
 */
export function usePages({ name, selection, askPage, mayChange, revision, wanted }) {
  const parameters = useParameters()
  const [page, after] = Object.keys(firstPage(name)).map((parameter) => parameters[parameter])
  const target = page === 'last' ? Infinity : Math.max(after ? 2 : 1, Math.floor(Number(page)) || 1)
  const sought = page || after ? undefined : wanted
  /** @type {(cursor: string | undefined) => string} */
  const keyOf = (cursor) => JSON.stringify([name, selection, cursor])

  /** @type {(number: number, from: string | undefined, signal: AbortSignal) => Promise<Page<T> & { number: number, from?: string }>} */
  const open = async (number, from, signal) => {
    let found = await askPage(from, signal).catch((error) => Promise.reject(explained(error, from)))
    // A long scan gives empty pages on its way.
    while (found.rows.length === 0 && found.next) found = await askPage(found.next, signal)
    if (cursorsBefore.size >= CURSORS_KEPT) cursorsBefore.clear()
    if (found.next) cursorsBefore.set(keyOf(found.next), from)
    return { ...found, number, from }
  }

  /** @type {(error: unknown, from: string | undefined) => unknown} */
  const explained = (error, from) =>
    from && Problem.of(error).message.startsWith('field "after"')
      ? Object.assign(
          new Problem('BROKEN_LINK', 'This link names no page of this list. It may have been cut short.'),
          {
            way: { href: links.here(firstPage(name)), label: 'Go to the first page' },
          },
        )
      : error

  /** @param {AbortSignal} signal */
  async function find(signal) {
    if (after && target < Infinity) return { ...(await open(target, after, signal)), isCounted: false }
    const first = await open(1, undefined, signal)
    let found = first
    while (found.next && (sought ? !sought.isIn(found) : found.number < target)) {
      const following = await open(found.number + 1, found.next, signal)
      found = following.rows.length > 0 ? following : { ...found, next: null }
    }
    return { ...(sought?.isIn(found) === false ? first : found), isCounted: found !== first || target > 1 }
  }

  const load = useLoad(
    find,
    [keyOf(after), target, sought?.key, revision],
    (found) => mayChange(found) && REFRESH_MS,
  )
  const { data } = load
  /** @type {(number: number | 'last', from?: string) => string} */
  const linkTo = (number, from) => links.here(parametersOf(name, String(number), from))

  // A page that had to be counted is named in the address, so that it is counted only once.
  useLayoutEffect(
    () => void (data?.isCounted && go(linkTo(data.number, data.from), { replace: true })),
    [data],
  )

  const shown = data ?? load.earlier
  const number = data?.number ?? (target < Infinity ? target : (shown?.number ?? 1))
  const next = data?.next
  return {
    ...load,
    number,
    hasOthers: number > 1 || Boolean(shown && (shown.next || shown.number > 1)),
    back: number > 1 ? () => go(linkTo(number - 1, cursorsBefore.get(keyOf(after)))) : undefined,
    forward: next ? () => go(linkTo(number + 1, next)) : undefined,
    last: next ? () => go(linkTo('last')) : undefined,
  }
}

/** @type {(name: string | undefined, page: string | undefined, after: string | undefined) => Record<string, string | undefined>} */
const parametersOf = (name, page, after) =>
  name ? { [`${name}Page`]: page, [`${name}After`]: after } : { page, after }
