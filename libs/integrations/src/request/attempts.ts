import { setTimeout as sleep } from 'node:timers/promises'
import { backOffMs } from '#async'
import { isRefusal } from '../tracking/refusals.js'

/** How long Sojourn may be away before that counts: long enough for a broker's election or a node's restart. */
export const OUTAGE_MS = 30_000

const FIRST_PAUSE_MS = 100
const LONGEST_PAUSE_MS = 1000

/** Runs the calls of a commit, and decides whether a failure is final. */
export type Attempt = (work: () => Promise<void>) => Promise<void>

export const once: Attempt = (work) => work()

/** Repeats the work through an outage, for as long as `mayWait` says. After `UNAVAILABLE`, a call has changed nothing. */
export function throughOutage(mayWait: () => boolean): Attempt {
  const until = performance.now() + OUTAGE_MS
  return async (work) => {
    for (let failures = 1; ; failures++) {
      try {
        return await work()
      } catch (error) {
        if (!isRefusal(error, 'UNAVAILABLE') || !mayWait() || performance.now() >= until) throw error
      }
      await sleep(backOffMs(failures, FIRST_PAUSE_MS, LONGEST_PAUSE_MS))
    }
  }
}
