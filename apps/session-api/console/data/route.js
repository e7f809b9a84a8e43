// The address holds all that a view shows, so Back, a reload and a copied link each lead to the same place. The one
// exception is typed text that could hold a session's id.
import { queryString } from './api.js'
import { Store, useStore } from './store.js'

/** @typedef {Record<string, string | undefined>} Parameters */
/** @typedef {{ event?: string, at?: string }} Moment Neither is the latest state. */
/** @typedef {{ attribute?: string, value?: string, idleSeconds?: string }} Filter As in the API's query. */

export const route = new Store(parse())
addEventListener('hashchange', () => route.set(parse()))

export const links = {
  overview: '#/',
  /** @type {(parameters?: Parameters) => string} */
  events: (parameters = {}) => `#/events${queryString(parameters)}`,
  /** @type {(text?: string) => string} */
  search: (text) => `#/search${queryString({ text })}`,
  /** @type {(principal?: string, issuer?: string) => string} */
  sessions: (principal, issuer) => `#/sessions${queryString({ principal, issuer })}`,
  /** @type {(handle: string, moment?: Moment) => string} */
  session: (handle, moment = {}) => `#/sessions/${handle}${queryString(moment)}`,
  /**
   * The present view, with some parameters changed. An undefined or empty one is left out.
   * @param {Parameters} change
   */
  here(change) {
    const { path, parameters } = route.value
    return `#/${path}${queryString(filled(Object.entries({ ...parameters, ...change })))}`
  },
}

export function useParameters() {
  return useStore(route).parameters
}

/**
 * With `replace`, Back does not return to the present address.
 * @param {string} link
 */
export function go(link, { replace = false } = {}) {
  if (replace || link === location.hash) history.replaceState(history.state, '', link)
  else history.pushState(null, '', link)
  route.set(parse())
}

/** @param {string} text */
export function isHandle(text) {
  return /^[0-9a-f]{32}$/.test(text)
}

/**
 * Whether it has enough of a handle's first digits for the node to find it.
 * @param {string} text
 */
export function isShortHandle(text) {
  return /^[0-9a-f]{8,31}$/i.test(text)
}

/**
 * Whether it has a word that is long enough for an id or a ticket. An application may bring ids of any form, so only
 * the node can tell one from a name.
 * @param {string} text
 */
export function couldHoldId(text) {
  return /[^\s@.]{16}/.test(text)
}

function parse() {
  const [, path = '', query] = /^#?\/?([^?]*)(.*)$/s.exec(location.hash) ?? []
  const [view = '', handle = ''] = path.split('/')
  if (!history.state) history.replaceState({ entry: Math.random() }, '')
  return {
    path,
    view,
    handle: handle.toLowerCase(),
    parameters: filled([...new URLSearchParams(query)]),
    /** @type {number} Names this entry of the tab's history. */
    entry: history.state.entry,
  }
}

/**
 * @param {[string, string | undefined][]} entries
 * @returns {Parameters}
 */
function filled(entries) {
  return Object.fromEntries(entries.filter(([, value]) => value))
}
