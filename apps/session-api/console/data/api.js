import { nullOn, Problem } from './problem.js'
import { Store, useStore } from './store.js'

/** @import { KeyDescription } from '#contract' */
/** @typedef {Record<string, string | number | boolean | null | undefined>} Query */
/** @typedef {{ method?: string, body?: object, commandId?: string, signal?: AbortSignal }} Options */

export const access = new Store(
  /** @type {'unknown' | 'keyless' | 'keyed' | 'wanted' | 'refused'} */ ('unknown'),
)
export const reachable = new Store(true)
export const keyInUse = new Store(/** @type {KeyDescription | undefined} */ (undefined))

const TIMEOUT_MS = 5000
/** The `Date` header is cut to seconds, so a smaller difference says nothing. */
const CLOCK_TOLERANCE_MS = 3000

/**
 * The only copy of the key. Browsers write even `sessionStorage` to disk.
 * @type {string | undefined}
 */
let apiKey
let clockOffsetMs = 0
/** The most that the node's clock can be ahead by. */
let mostAheadMs = 0

/** The time on the node's clock, which a laptop's may be far from. */
export function now() {
  return Date.now() + clockOffsetMs
}

/**
 * Whether the node's clock has surely not reached this time.
 * @param {number} time
 */
export function isFuture(time) {
  return time > Date.now() + mostAheadMs
}

/**
 * Opens the console if the node takes this key, or wants none. Each view explains a scope that it lacks.
 * @param {string | undefined} key
 */
export async function enter(key) {
  apiKey = key
  try {
    await describeKey()
  } catch (error) {
    if (Problem.of(error).code === 'UNAUTHENTICATED') return
    throw error
  }
  access.set(key === undefined ? 'keyless' : 'keyed')
}

/** @param {AbortSignal} [signal] */
export async function describeKey(signal) {
  keyInUse.set(await ask('key', {}, { signal }))
}

/**
 * Whether the key has all of these scopes. A view offers no action that the node would refuse.
 * @param {string[]} scopes
 */
export function useMay(...scopes) {
  const held = useStore(keyInUse)?.scopes ?? []
  return scopes.every((scope) => held.includes(scope))
}

export function forgetKey() {
  apiKey = undefined
  access.set('wanted')
}

/**
 * One call of the API. Rejects with a `Problem`.
 * @template T
 * @param {string} path
 * @param {Query} [query]
 * @param {Options} [options]
 * @returns {Promise<T>}
 */
export async function ask(path, query = {}, { signal, ...options } = {}) {
  const deadline = AbortSignal.timeout(Number(query.timeoutMs ?? TIMEOUT_MS) + 3000)
  const either = signal ? AbortSignal.any([signal, deadline]) : deadline
  const response = await send(path, query, { ...options, signal: either })
  return response.json().catch(() => Promise.reject(unreachable(either)))
}

/** @type {<T>(path: string, query: Query, options: Options) => Promise<T | null>} */
export const askOrNull = (path, query, options) =>
  /** @type {Promise<never>} */ (ask(path, query, options)).catch(nullOn('SESSION_NOT_FOUND'))

/**
 * Gives a successful response, with its body unread.
 * @param {string} path Relative to `v1/` beside the page, so that a proxy may add a prefix.
 * @param {Query} query
 * @param {Options} options
 */
export async function send(path, query, { method, body, commandId, signal }) {
  const headers = new Headers(apiKey === undefined ? {} : { authorization: `Bearer ${asHeader(apiKey)}` })
  if (body) headers.set('content-type', 'application/json')
  if (commandId) headers.set('idempotency-key', commandId)
  const init = { method, headers, body: JSON.stringify(body), signal }
  const sentAt = Date.now()
  const response = await fetch(`v1/${path}${queryString(query)}`, init).catch(() =>
    Promise.reject(unreachable(signal)),
  )
  const refusal = response.ok ? undefined : await response.json().catch(() => undefined)
  // Every refusal of a node's has a code. One without is a proxy's.
  if (!response.ok && typeof refusal?.code !== 'string') throw unreachable(signal, response.status)

  reachable.set(true)
  const offsetMs = Date.parse(response.headers.get('date') ?? '') - Date.now()
  clockOffsetMs = Math.abs(offsetMs) > CLOCK_TOLERANCE_MS ? offsetMs : 0
  mostAheadMs = (offsetMs || 0) + Date.now() - sentAt + 1000
  if (response.ok) return response

  if (refusal.code === 'UNAUTHENTICATED') {
    access.set(headers.has('authorization') ? 'refused' : 'wanted')
    apiKey = undefined
  }
  throw Problem.from(refusal)
}

/** @param {Query} query */
export function queryString(query) {
  const pairs = Object.entries(query).flatMap(([name, value]) => (value == null ? [] : [[name, `${value}`]]))
  return pairs.length > 0 ? `?${new URLSearchParams(pairs)}` : ''
}

/**
 * @param {AbortSignal} [signal]
 * @param {number} [status]
 */
function unreachable(signal, status) {
  // A view that was left gives up its calls, and that says nothing about the node.
  if (signal?.reason?.name !== 'AbortError') reachable.set(false)
  return new Problem('UNREACHABLE', status ? `a proxy answered with status ${status}` : 'no answer came')
}

/**
 * `fetch` sends one byte for each character, and the node reads UTF-8.
 * @param {string} text
 */
function asHeader(text) {
  return String.fromCharCode(...new TextEncoder().encode(text))
}
