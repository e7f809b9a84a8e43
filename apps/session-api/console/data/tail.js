import { TYPES } from '../ui/describe.js'
import { readEvents } from './event-stream.js'
import { Problem } from './problem.js'
import { Store } from './store.js'
import { isRow, TailRows } from './tail-rows.js'
import { rest } from './waiting.js'

/** @import { ErasedEvent, SessionEvent } from '#contract' */
/** @import { Filter, Gap, Row } from './tail-rows.js' */

/** To catch up on more would load the node with events that are dropped as they arrive. */
const RESUME_WITHIN_MS = 300_000
const RECONNECT_MS = 1000
const REDRAW_MS = 200
const ALL_TYPES = Object.keys(TYPES).join()

/** The latest events. While nobody follows it, it holds only its rows and a cursor. */
export class Tail {
  view = new Store({
    /** @type {(Row | Gap)[]} Newest first. */
    entries: [],
    connected: false,
    /** It has a position in the stream, from which it can catch up. */
    hasStarted: false,
    /** It could not go on from its cursor, so events are missing. */
    skipped: false,
    /** @type {Problem | undefined} */
    problem: undefined,
  })

  #rows = new TailRows()
  /** @type {Filter} */
  #filter = { types: '', text: '' }
  /** @type {string | undefined} */
  #cursor
  /** @type {string | undefined} How far past `#cursor` erasures have been applied to the rows. */
  #erasuresCursor
  /**
   * The node sends only the chosen types. This is the last position up to which that left nothing out.
   * @type {{ cursor: string, number: number, heardAt: number } | undefined}
   */
  #whole
  /** The cursor has passed events of other types since the types were last changed. */
  #isLeavingOut = false
  /** @type {AbortSignal | undefined} */
  #following
  #heardAt = 0
  #redrawing = false

  /** @param {AbortSignal} signal */
  async follow(signal) {
    this.#following = signal
    this.#goBackForGaps()
    while (!signal.aborted) {
      if (Date.now() - this.#heardAt > RESUME_WITHIN_MS) this.#skip()
      const query = { type: `${this.#filter.types || ALL_TYPES},erased`, after: this.#cursor }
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
    if (isFollowing || this.#rows.isEmpty) return
    const caughtUp = new AbortController()
    const query = { type: 'erased', after: this.#erasuresCursor ?? this.#cursor }
    await readEvents(query, AbortSignal.any([signal, caughtUp.signal]), (cursor, event) => {
      this.#erasuresCursor = cursor
      if (event) this.#erase(event.handle)
      else caughtUp.abort()
    }).catch((error) => {
      // Any of the rows may have been erased since.
      if (!Problem.of(error).passing) this.#skip()
    })
  }

  /**
   * To change the types, first stop following.
   * @param {Filter} filter
   */
  narrow(filter) {
    if (filter.types !== this.#filter.types && this.#isLeavingOut) {
      this.#rows.addGap({ types: this.#filter.types, text: '' })
      this.#isLeavingOut = false
    }
    this.#filter = filter
    this.update({})
  }

  clear() {
    this.#rows.dropFrom(0)
    this.#markWhole()
    this.update({ skipped: false })
  }

  /** @param {Partial<Tail['view']['value']>} change */
  update(change) {
    this.view.set({ ...this.view.value, entries: this.#rows.under(this.#filter).reverse(), ...change })
  }

  /**
   * @param {string} cursor
   * @param {SessionEvent | ErasedEvent} [event]
   */
  #take(cursor, event) {
    this.#cursor = cursor
    this.#erasuresCursor = undefined
    this.#heardAt = Date.now()
    if (event?.type === 'erased') this.#erase(event.handle)
    else if (event) {
      this.#rows.add(event, this.#filter)
      this.#redrawSoon()
    }
    if (this.#filter.types && this.#whole) this.#isLeavingOut = true
    else this.#markWhole()
    if (!this.view.value.connected) this.update({ connected: true, hasStarted: true, problem: undefined })
  }

  #markWhole() {
    const cursor = this.#cursor
    this.#whole = cursor ? { cursor, number: this.#rows.next, heardAt: this.#heardAt } : undefined
    this.#isLeavingOut = false
  }

  /** Reads again what an earlier choice of types left out. If that began too long ago, its gap stays in the list. */
  #goBackForGaps() {
    const whole = this.#whole
    if (!whole || whole.number <= this.#rows.thinnedTo || Date.now() - whole.heardAt > RESUME_WITHIN_MS)
      return
    const shown = this.#rows.under({ ...this.#filter, text: '' })
    if (!shown.some((entry) => !isRow(entry) && entry.number >= whole.number)) return
    this.#rows.dropFrom(whole.number)
    this.#cursor = whole.cursor
    this.#isLeavingOut = false
    this.#redrawSoon()
  }

  /** @param {string} handle */
  #erase(handle) {
    this.#rows.erase(handle)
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
    this.#cursor = undefined
    this.clear()
    this.update({ skipped: true, hasStarted: false })
  }
}
