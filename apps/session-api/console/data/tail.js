import { summaryOf, TYPES } from '../ui/describe.js'
import { readEvents } from './event-stream.js'
import { Problem } from './problem.js'
import { Store } from './store.js'
import { rest } from './waiting.js'

/** @import { ErasedEvent, SessionEvent } from '#contract' */
/** @typedef {Pick<SessionEvent, 'eventId' | 'at' | 'type' | 'handle' | 'principal' | 'reason' | 'actor' | 'amended'> & { summary: string }} Row */
/** @typedef {{ types: string, text: string }} Filter `types` is a comma-separated list, or empty for all. */

export const ROWS_KEPT = 200

/** To catch up on more would load the node with events that are dropped as they arrive. */
const RESUME_WITHIN_MS = 300_000
const RECONNECT_MS = 1000
const REDRAW_MS = 200
const ALL_TYPES = Object.keys(TYPES).join()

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
  /** @type {string | undefined} How far past `#cursor` erasures have been applied to the rows. */
  #erasuresCursor
  /** @type {AbortSignal | undefined} */
  #following
  #heardAt = 0
  #redrawing = false

  /** @param {AbortSignal} signal */
  async follow(signal) {
    this.#following = signal
    while (!signal.aborted) {
      if (Date.now() - this.#heardAt > RESUME_WITHIN_MS) this.#skip()
      const query = { type: `${this.view.value.filter.types || ALL_TYPES},erased`, after: this.#cursor }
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

  /**
   * Applies the erasures since the last check. The rows outlast a pause or a visit elsewhere, when no stream does that.
   * @param {AbortSignal} signal
   */
  async checkErasures(signal) {
    const isFollowing = this.#following?.aborted === false
    if (isFollowing || this.#latest.length === 0) return
    const caughtUp = new AbortController()
    const query = { type: 'erased', after: this.#erasuresCursor ?? this.#cursor }
    await readEvents(query, AbortSignal.any([signal, caughtUp.signal]), (cursor, event) => {
      this.#erasuresCursor = cursor
      if (event) this.#erase(event.handle)
      else caughtUp.abort()
    }).catch((error) => {
      // Any of the rows may have been erased since.
      if (!Problem.of(error).passing) this.clear()
    })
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
   * @param {SessionEvent | ErasedEvent} [event]
   */
  #take(cursor, event) {
    this.#cursor = cursor
    this.#erasuresCursor = undefined
    this.#heardAt = Date.now()
    if (!this.view.value.connected) this.update({ connected: true, problem: undefined })
    if (!event) return
    if (event.type === 'erased') return this.#erase(event.handle)

    // An event may hold half a megabyte of values. A row holds one line of them.
    const { eventId, at, type, handle, principal, reason, actor, amended } = event
    const row = { eventId, at, type, handle, principal, reason, actor, amended, summary: summaryOf(event) }
    keep(this.#latest, row)
    if (matches(row, this.view.value.filter)) keep(this.#matches, row)
    this.#redrawSoon()
  }

  /** @param {string} handle */
  #erase(handle) {
    const rows = [...this.#latest, ...this.#matches].filter((row) => row.handle === handle)
    if (rows.length === 0) return
    for (const row of rows)
      Object.assign(row, { principal: null, summary: row.reason ? row.summary : '(erased)' })
    // A row that stayed under a filter for the name would still say whose it was.
    this.#matches = this.#matches.filter((row) => matches(row, this.view.value.filter))
    this.#redrawSoon()
  }

  #redrawSoon() {
    if (this.#redrawing) return
    this.#redrawing = true
    setTimeout(() => {
      this.#redrawing = false
      this.update({})
    }, REDRAW_MS)
  }

  /** The rows go too, since an erasure of theirs may be among the events that are skipped. */
  #skip() {
    if (!this.#cursor) return
    this.clear()
    this.update({ skipped: true })
    this.#cursor = undefined
  }
}

/** @type {(rows: Row[], row: Row) => void} */
const keep = (rows, row) => {
  if (rows.push(row) > ROWS_KEPT) rows.shift()
}

/** @type {(row: Row, filter: Filter) => boolean} */
const matches = ({ type, principal, handle, actor, summary }, { types, text }) =>
  (types === '' || types.split(',').includes(type)) &&
  `${principal ?? ''}\n${handle}\n${actor ?? ''}\n${summary}`
    .toLowerCase()
    .includes(text.trim().toLowerCase())
