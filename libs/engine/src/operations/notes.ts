// The notes that a node itself reads.
import { ifReadable } from '#codec'
import { isName, ISSUER_NOTE, issuerName, quote, SojournError } from '#contract'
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
  const issuer = noteOf(parts, session, ISSUER_NOTE)
  return isName(issuer) ? issuerName(issuer as string) : undefined
}

/** Refuses a change that would harm somebody if it reached the wrong one of two users with the same principal. */
export function severalUsers(issuers: Iterable<string>): SojournError {
  return new SojournError(
    'INVALID_REQUEST',
    `more than one provider has given this principal, perhaps to different people, among them ${[...issuers].slice(0, 5).map(quote).join(', ')}. ` +
      'Say whose user is meant, with "issuer"',
  )
}
