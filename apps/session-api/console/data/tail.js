import { summaryOf } from '../ui/describe.js'
import { readEvents } from './event-stream.js'
import { Problem } from './problem.js'
import { Store } from './store.js'
import { rest } from './waiting.js'

/** @import { SessionEvent } from '#contract' */
/** @typedef {Pick<SessionEvent, 'eventId' | 'at' | 'type' | 'handle' | 'principal' | 'reason'> & { summary: string }} Row */
/** @typedef {{ types: string, text: string }} Filter `types` is a comma-separated list, or empty for all. */

export const ROWS_KEPT = 200

/** To catch up on more would load the node with events that are dropped as they arrive. */
const RESUME_WITHIN_MS = 300_000
const RECONNECT_MS = 1000
const REDRAW_MS = 200

/** The latest events. While nobody follows it, it holds only its rows and a cursor. */
export class Tail {
  view = new Store({
    /** @type {Row[]} Newest first. */
    rows: [],
    /** @type {Filter} */
    filter: { types: '', text: '' },
    paused: false,
    connected: false,
    /** It could not go on from its cursor, so events are missing. */
    skipped: false,
    /** @type {Problem | undefined} */
    problem: undefined,
  })

  /** @type {Row[]} Kept beside the matches, so that a wider filter has something to show. */
  #latest = []
  /** @type {Row[]} Kept beside the latest, so that a busy node does not push out a rare match. */
  #matches = []
  /** @type {string | undefined} */
  #cursor
  #heardAt = 0
  #redrawing = false

  /** @param {AbortSignal} signal */
  async follow(signal) {
    while (!signal.aborted) {
      if (Date.now() - this.#heardAt > RESUME_WITHIN_MS) this.#skip()
      const query = { type: this.view.value.filter.types || undefined, after: this.#cursor }
      const problem = await readEvents(query, signal, (cursor, event) => this.#take(cursor, event)).catch(
        Problem.of,
      )
      if (signal.aborted) return

      const isStale = problem && query.after && ['CURSOR_EXPIRED', 'INVALID_REQUEST'].includes(problem.code)
      if (isStale) this.#skip()
      this.update({ connected: false, problem: (!isStale && problem) || undefined })
      if (problem && !problem.passing && !isStale) return
      await rest(RECONNECT_MS, signal)
    }
  }

  /** @param {Partial<Filter>} change */
  narrow(change) {
    const filter = { ...this.view.value.filter, ...change }
    const latest = new Set(this.#latest)
    const known = [...this.#matches.filter((row) => !latest.has(row)), ...latest]
    this.#matches = known.filter((row) => matches(row, filter)).slice(-ROWS_KEPT)
    this.update({ filter })
  }

  clear() {
    this.#latest = []
    this.#matches = []
    this.update({ skipped: false })
  }

  /** @param {Partial<Tail['view']['value']>} change */
  update(change) {
    this.view.set({ ...this.view.value, rows: this.#matches.toReversed(), ...change })
  }

  /**
   * @param {string} cursor
   * @param {SessionEvent} [event]
   */
  #take(cursor, event) {
    this.#cursor = cursor
    this.#heardAt = Date.now()
    if (!this.view.value.connected) this.update({ connected: true, problem: undefined })
    if (!event) return

    // An event may hold half a megabyte of values. A row holds one line of them.
    const { eventId, at, type, handle, principal, reason } = event
    const row = { eventId, at, type, handle, principal, reason, summary: summaryOf(event) }
    keep(this.#latest, row)
    if (matches(row, this.view.value.filter)) keep(this.#matches, row)

    if (this.#redrawing) return
    this.#redrawing = true
    setTimeout(() => {
      this.#redrawing = false
      this.update({})
    }, REDRAW_MS)
  }

  #skip() {
    if (this.#cursor) this.update({ skipped: true })
    this.#cursor = undefined
  }
}

/** @type {(rows: Row[], row: Row) => void} */
const keep = (rows, row) => {
  if (rows.push(row) > ROWS_KEPT) rows.shift()
}

/** @type {(row: Row, filter: Filter) => boolean} */
const matches = ({ type, principal, handle, summary }, { types, text }) =>
  (types === '' || types.split(',').includes(type)) &&
  `${principal ?? ''}\n${handle}\n${summary}`.toLowerCase().includes(text.trim().toLowerCase())
