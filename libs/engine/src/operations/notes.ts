// The notes that a node itself reads.
import { ifReadable } from '#codec'
import { ISSUER_NOTE, issuerIn, SojournError } from '#contract'
import { isSecret, type Session } from '#domain'
import type { Parts } from '../parts.js'

type Noted = Pick<Session, 'handle' | 'notes'>

/** Null if the note is absent, or if this node cannot open it. */
export function noteOf({ stack }: Parts, { handle, notes }: Noted, name: string): unknown {
  const note = notes.get(name)
  const json = note && !isSecret(note) ? ifReadable(() => stack.open(handle, 'note', name, note)) : undefined
  return json === undefined ? null : JSON.parse(json)
}

/** The provider that gave the session's principal, if it names one. */
export function issuerOf(parts: Parts, session: Noted): string | undefined {
  return issuerIn({ [ISSUER_NOTE]: noteOf(parts, session, ISSUER_NOTE) })
}

/** Refuses a change that would harm somebody if it reached the wrong one of two users with the same principal. */
export function severalUsers(met: Iterable<string>): SojournError {
  const issuers = [...met].slice(0, 5)
  return new SojournError(
    'INVALID_REQUEST',
    `more than one provider has given this principal, perhaps to different people, among them ${issuers.map((each) => JSON.stringify(each)).join(', ')}. ` +
      'Say whose user is meant, with "issuer"',
    { issuers },
  )
}

export const LEFT_UNNAMED =
  'sessions of this principal that name no provider were left: if they are the same person\'s, call again with the issuer "none"'
