// An issuer is the provider that gave a principal. Two of them can give the same one to different people.
import { ask } from './api.js'

/** @import { InspectedSession, SessionPage } from '#contract' */

const ISSUER_NOTE = 'sojourn.issuer'
export const ISSUER_LENGTH = 256
/** Selects the logins that name no provider. */
export const NO_ISSUER = 'none'

/**
 * The provider that a session names, as the node reads it.
 * @param {InspectedSession} session
 */
export function issuerOf({ notes }) {
  const note = notes?.[ISSUER_NOTE]
  const isName = typeof note === 'string' && note.length <= ISSUER_LENGTH && !/\p{Cs}/u.test(note)
  return (isName && note.replace(/^https:\/\//, '')) || undefined
}

/**
 * The providers of a principal's live sessions. It reads no further page once it knows that there are several.
 * @param {string} principal
 * @param {AbortSignal} [signal]
 */
export async function askLiveIssuers(principal, signal) {
  /** @type {Set<string>} */
  const issuers = new Set()
  /** @type {string | null} */
  let after = null
  do {
    /** @type {SessionPage} */
    const { sessions, next } = await ask('sessions', { principal, after, withAttributes: true }, { signal })
    for (const session of sessions) issuers.add(issuerOf(session) ?? NO_ISSUER)
    after = next
  } while (after && issuers.size < 2)
  return [...issuers]
}
