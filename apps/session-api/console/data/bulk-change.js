import { ask } from './api.js'
import { Problem } from './problem.js'

/** @import { ErasureResult } from '#contract' */
/** @import { Query } from './api.js' */

const TIMEOUT_MS = 30_000

/** One revocation or erasure. Make it again after a failure, and its answer counts what every attempt did. */
export class BulkChange {
  // `randomUUID` is missing from a page that came over plain HTTP.
  #commandId = crypto.getRandomValues(new Uint32Array(4)).join('-')
  /** @type {number | undefined} */
  #firstSentAt

  /** @type {(filter: Query) => Promise<{ ended: number }>} */
  revoke = (filter) =>
    this.#untilDone((attempt, commandId) =>
      ask('sessions', { ...filter, ...attempt, timeoutMs: TIMEOUT_MS }, { method: 'DELETE', commandId }),
    )

  /** @type {(target: Query) => Promise<ErasureResult>} */
  erase = (target) =>
    this.#untilDone((attempt, commandId) =>
      ask(
        'erasures',
        { timeoutMs: TIMEOUT_MS },
        { method: 'POST', body: { ...target, ...attempt }, commandId },
      ),
    )

  /**
   * Makes as many calls as it takes, each from where the last stopped. Even the first has an `elapsedMs`, since a
   * browser sends a request again by itself if a connection that it had kept open is lost.
   * @template T
   * @param {(attempt: Query, commandId: string) => Promise<T>} call
   */
  async #untilDone(call) {
    this.#firstSentAt ??= performance.now()
    for (let after; ;) {
      try {
        const elapsedMs = Math.ceil(performance.now() - this.#firstSentAt)
        return await call({ after, elapsedMs }, this.#commandId)
      } catch (error) {
        after = Problem.of(error).progress?.next
        if (!after) throw error
      }
    }
  }
}
