import { kindOf, summaryOf } from '../ui/describe.js'
import { timeOf } from './latest.js'

/** @import { SessionEvent } from '#contract' */
/** @typedef {Pick<SessionEvent, 'eventId' | 'at' | 'type' | 'handle' | 'principal' | 'reason' | 'actor' | 'amended'> & { number: number, kind: { label: string, tone: string }, summary: string }} Row */
/** @typedef {{ types: string, text: string }} Filter `types` is a comma-separated list, or empty for all. */
/** @typedef {{ number: number, kept: Filter | null }} Gap Of the events just before it, only those that match `kept` are here. */

const ROWS_KEPT = 5000
const THINNED_AT_ONCE = 1000
/** So that a busy node does not push out a rare match. */
const OLD_MATCHES_KEPT = 200

/** The events that the tail has heard, oldest first, with a gap wherever it has left some out. */
export class TailRows {
  /** The number of the next row or gap. */
  next = 0
  /** Rows up to this number may have been dropped to make room. */
  thinnedTo = -1
  /** @type {(Row | Gap)[]} */
  #entries = []

  get isEmpty() {
    return this.#entries.length === 0
  }

  /**
   * The rows that match, and the gaps in which others that match may be missing.
   * @param {Filter} filter
   */
  under(filter) {
    return this.#entries.filter(shownUnder(filter))
  }

  /**
   * @param {SessionEvent} event
   * @param {Filter} filter Says which of the oldest rows are worth keeping.
   */
  add(event, filter) {
    // An event may hold half a megabyte of values. A row holds one line of them.
    const { eventId, type, handle, principal, reason, actor, amended } = event
    const [at, kind, summary] = [timeOf(event), kindOf(event), summaryOf(event)]
    this.#entries.push({
      number: this.next++,
      eventId,
      at,
      type,
      handle,
      principal,
      reason,
      actor,
      amended,
      kind,
      summary,
    })
    if (this.#entries.length > ROWS_KEPT) this.#thin(filter)
  }

  /** @param {Filter} kept */
  addGap(kept) {
    this.#entries.push({ number: this.next++, kept })
  }

  /** @param {number} number */
  dropFrom(number) {
    this.#entries = this.#entries.filter((entry) => entry.number < number)
  }

  /** @param {string} handle */
  erase(handle) {
    for (const entry of this.#entries)
      if (isRow(entry) && entry.handle === handle)
        Object.assign(entry, { principal: null, summary: entry.reason ? entry.summary : '(erased)' })
  }

  /** @param {Filter} filter */
  #thin(filter) {
    const old = this.#entries.splice(0, THINNED_AT_ONCE)
    const matches = old.filter(shownUnder(filter))
    const isRare = matches.length <= OLD_MATCHES_KEPT
    this.thinnedTo = old.at(-1)?.number ?? -1
    const gap = { number: this.thinnedTo, kept: isRare ? filter : null }
    this.#entries.unshift(...(isRare ? matches : []), gap)
  }
}

/**
 * @param {Row | Gap} entry
 * @returns {entry is Row}
 */
export function isRow(entry) {
  return 'eventId' in entry
}

/** @type {(filter: Filter) => (entry: Row | Gap) => boolean} */
const shownUnder = (filter) => {
  const types = filter.types ? filter.types.split(',') : undefined
  const text = folded(filter.text)
  return (entry) => {
    if (isRow(entry)) {
      const { type, principal, handle, actor, summary } = entry
      if (types && !types.includes(type)) return false
      return !text || `${principal ?? ''}\n${handle}\n${actor ?? ''}\n${summary}`.toLowerCase().includes(text)
    }
    const { kept } = entry
    if (!kept || !text.includes(folded(kept.text))) return true
    return kept.types !== '' && !types?.every((type) => kept.types.split(',').includes(type))
  }
}

/** @param {string} text */
const folded = (text) => text.trim().toLowerCase()
