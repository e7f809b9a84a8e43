import { ask, now } from './api.js'
import { Store } from './store.js'

/** @import { HistoryPage, Stats } from '#contract' */

export const KINDS = /** @type {const} */ (['created', 'invalidated', 'expired'])
export const SAMPLE_MS = 2000
export const WINDOW_MS = 300_000
export const SMOOTHING_MS = 30_000

/** After a longer silence the chart shows a gap, and no guess. */
const GAP_MS = 15_000
const SPAN_MS = WINDOW_MS + SMOOTHING_MS

/** @typedef {{ from: number, to: number, counts: number[] }} Interval One count for each of `KINDS`. */

/** How fast sessions began and ended in the last minutes, from the differences between running totals. */
export class Activity {
  /** Moves whenever `columns` would give something new. */
  revision = new Store(0)

  /** @type {Interval[]} */
  #intervals = []
  /**
   * Totals compare only with those that have the same `since`: behind a load balancer, nodes take turns.
   * @type {{ at: number, stats: Stats }[]}
   */
  #samples = []

  /** @param {AbortSignal} signal */
  async sample(signal) {
    /** @type {Stats} */
    const stats = await ask('stats', {}, { signal })
    const to = now()
    this.#samples = this.#samples.filter(({ at }) => at < to && to - at < GAP_MS)
    const from = this.#samples.at(-1)?.at
    const before = this.#samples.findLast((sample) => sample.stats.since === stats.since)
    this.#samples.push({ at: to, stats })

    if (from === undefined) void this.#recall(to, signal)
    else if (before) {
      const share = (to - from) / (to - before.at)
      const counts = KINDS.map((kind) => (stats[kind] - before.stats[kind]) * share)
      const kept = this.#intervals.filter((old) => old.to > to - SPAN_MS && old.to <= from)
      this.#replace([...kept, { from, to, counts }])
    }
    return { stats, at: to }
  }

  /** Times in seconds, then each kind's rate a minute. Null is a gap. */
  columns() {
    const rows = this.#intervals.flatMap(({ from, to }, index, all) => {
      const recent = all.filter((other) => other.to <= to && other.to > to - SMOOTHING_MS)
      const minutes = sum(recent.map((each) => each.to - each.from)) / 60_000
      const row = [
        to / 1000,
        ...KINDS.map((_, k) => sum(recent.map((each) => each.counts[k] ?? 0)) / minutes),
      ]
      return from > (all[index - 1]?.to ?? from) ? [[from / 1000], row] : [row]
    })
    return [0, 1, 2, 3].map((column) => rows.map((row) => row[column] ?? null))
  }

  /**
   * Fills in the time before a first sample from the history, if the key may read it and one page holds it all.
   * @param {number} until
   * @param {AbortSignal} signal
   */
  async #recall(until, signal) {
    const start = until - SPAN_MS
    const query = { type: KINDS.join(), since: new Date(start).toISOString(), limit: 1000 }
    /** @type {HistoryPage | null} */
    const page = await ask('history', query, { signal }).catch(() => null)
    if (!page || page.next) return

    const recalled = Array.from({ length: SPAN_MS / SAMPLE_MS }, (_, index) => {
      const from = start + index * SAMPLE_MS
      const events = page.events.filter(({ at }) => Math.floor((Date.parse(at) - from) / SAMPLE_MS) === 0)
      const counts = KINDS.map((kind) => events.filter(({ type }) => type === kind).length)
      return { from, to: from + SAMPLE_MS, counts }
    })
    this.#replace([...recalled, ...this.#intervals.filter(({ from }) => from >= until)])
  }

  /** @param {Interval[]} intervals */
  #replace(intervals) {
    this.#intervals = intervals
    this.revision.set(this.revision.value + 1)
  }
}

/** @param {number[]} numbers */
function sum(numbers) {
  return numbers.reduce((a, b) => a + b, 0)
}
