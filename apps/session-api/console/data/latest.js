import { ask, askOrNull, now } from './api.js'
import { Problem } from './problem.js'

/** @import { HistoryPage, InspectedSession, SessionEvent } from '#contract' */

/**
 * @typedef {object} Latest
 * @property {InspectedSession | null} session Null when it is unknown.
 * @property {SessionEvent} [end]
 * @property {Problem} [blind] Why the history could not be searched for a session that is not live.
 */

export const ENDS = 'invalidated,expired'

/**
 * When an event happened. An expiry is recorded only once it is noticed, which after an outage is long after its deadline.
 * @param {SessionEvent} event
 */
export function timeOf({ at, expiredAt }) {
  return expiredAt ?? at
}

/**
 * A session as it is now, or as it was when it ended.
 * @param {string} handle
 * @param {AbortSignal} signal
 * @returns {Promise<Latest>}
 */
export async function askLatest(handle, signal) {
  const path = `sessions/${handle}`
  /** @type {InspectedSession | null} */
  const live = await askOrNull(path, {}, { signal }).catch((error) => {
    if (!Problem.of(error).missingScope) throw error
    // An investigator's key may have `audit` alone, and to that the present is one more moment.
    return askOrNull(path, { at: new Date(now()).toISOString() }, { signal })
  })
  if (live) return { session: live }

  try {
    /** @type {HistoryPage} */
    const { events } = await ask(`${path}/history`, { type: ENDS, limit: 1000 }, { signal })
    const end = events.at(-1)
    return { session: end ? await askOrNull(path, { eventId: end.eventId }, { signal }) : null, end }
  } catch (error) {
    const blind = Problem.of(error)
    if (blind.missingScope || blind.auditIsOff) return { session: null, blind }
    throw error
  }
}
