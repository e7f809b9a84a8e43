// Finds a session's state at the moment that an address names, or else the reason why there is none.
import { dateAndTime } from '../ui/format.js'
import { ask, askOrNull, isFuture, now } from './api.js'
import { timeOf } from './latest.js'

/** @import { HistoryPage, InspectedSession } from '#contract' */
/** @import { Query } from './api.js' */
/** @import { Latest } from './latest.js' */
/** @import { Moment } from './route.js' */

/**
 * @typedef {object} Past
 * @property {InspectedSession | null} session
 * @property {{ title: string, advice: string }} [absence] Why there is no state.
 * @property {boolean} [mayChange] The moment is not over yet.
 */

const DAY_MS = 86_400_000
const TIME =
  /^(\d{4}-\d\d-\d\d)?[ T]?(?:(\d\d:\d\d)(?:(:\d\d)(?:[.,](\d{1,9}))?)?)? ?(?:UTC|Z|([+-]\d\d):?(\d\d))?$/i

/**
 * @param {string} handle
 * @param {Moment} moment
 * @param {Latest | undefined} latest
 * @param {AbortSignal} signal
 * @returns {Promise<Past>}
 */
export async function askPast(handle, { event, at = '' }, latest, signal) {
  /** @type {(query: Query) => Promise<InspectedSession | null>} */
  const stateAt = (query) => askOrNull(`sessions/${handle}`, query, { signal })
  /** @param {Query} query */
  async function oneEvent(query) {
    /** @type {HistoryPage} */
    const { events } = await ask(`sessions/${handle}/history`, { ...query, limit: 1 }, { signal })
    return events[0]
  }

  if (event) {
    const session = await stateAt({ eventId: event })
    if (session) return { session }
    const isWhole = (await oneEvent({}))?.type === 'created'
    const orOld = isWhole ? '' : ', or its event may be older than the history that is kept'
    return absent('This link names no event of this session', `It may have been cut short${orOld}.`)
  }

  const span = spanOf(at)
  if (!span)
    return absent('This is not a time', 'Give one such as 2030-01-31 12:00:00, which is read as UTC.')
  const { first, last } = span
  if (isFuture(first)) {
    const advice = `It is ${dateAndTime(iso(now()))} UTC on the node’s clock.`
    return { ...absent('That time is in the future', advice), mayChange: true }
  }

  // The last state within the span, also of a session that ended before the span did.
  let session = await stateAt({ at: iso(last) })
  if (!session) {
    const final = await oneEvent({ until: iso(last + 1), order: 'newest' })
    session = await stateAt(
      final && Date.parse(timeOf(final)) >= first ? { eventId: final.eventId } : { at: iso(first) },
    )
  }
  if (session) return { session, mayChange: last >= now() }

  const createdAt = latest?.session?.createdAt
  if (createdAt && Date.parse(createdAt) > last)
    return absent('The session did not exist yet', `It was created at ${dateAndTime(createdAt)} UTC.`)
  const advice = latest?.end
    ? `It ended at ${dateAndTime(timeOf(latest.end))} UTC.`
    : 'Pick a moment in its history.'
  return absent('The session had ended by then', advice)
}

/**
 * Gives a time of day, such as the history shows, the date on which it last came round. Other text stays as it is.
 * @param {string} text
 * @param {number} until
 */
export function withDate(text, until) {
  const candidates = [DAY_MS, 0, -DAY_MS].map((shift) => `${iso(until + shift).slice(0, 10)} ${text}`)
  return candidates.find((each) => /^\d\d:/.test(text) && (spanOf(each)?.first ?? Infinity) <= until) ?? text
}

/**
 * A time stands for all the milliseconds that it could have been cut from: 12:00:07 lasts until 12:00:07.999.
 * @param {string} text
 */
function spanOf(text) {
  const [, day, minute, second, fraction, hours = '+00', minutes = '00'] = TIME.exec(text) ?? []
  const local = `${day}T${minute ?? '00:00'}${second ?? ':00'}.${(fraction ?? '').padEnd(3, '0').slice(0, 3)}`
  // `Date.parse` would take 31 February for a day in March.
  if (new Date(`${local}Z`).toJSON() !== `${local}Z`) return undefined
  const first = Date.parse(`${local}${hours}:${minutes}`)
  const length = second ? 10 ** Math.max(0, 3 - (fraction?.length ?? 0)) : minute ? 60_000 : DAY_MS
  return Number.isNaN(first) ? undefined : { first, last: first + length - 1 }
}

/** @type {(title: string, advice: string) => Past} */
const absent = (title, advice) => ({ session: null, absence: { title, advice } })

/** @param {number} time */
const iso = (time) => new Date(time).toISOString()
