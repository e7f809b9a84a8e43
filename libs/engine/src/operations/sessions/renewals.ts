// A session does not store its previous ids. But it remembers the last minute's commands, including a renewal, so for
// that long whoever had the old id can be told why it no longer works.
import { hash } from 'node:crypto'
import { SojournError } from '#contract'
import { appliedLately, opens, type Session } from '#domain'

/** The command hash for renewing this id. It cannot match a caller's command, whose hash input starts with the id. */
export function renewalOf(id: string): string {
  return hash('sha256', `\0renewal\0${id}`, 'base64url').slice(0, 12)
}

export function wasJustRenewed(id: string, found: Session | undefined, now: number): found is Session {
  return found !== undefined && !found.ended && appliedLately(found.commands, renewalOf(id), now)
}

export function refuseIfJustRenewed(
  id: string,
  idHash: string,
  found: Session | undefined,
  now: number,
): void {
  if (!opens(idHash, found) && wasJustRenewed(id, found, now))
    throw new SojournError('SESSION_NOT_FOUND', 'no live session has this id: it has just been renewed', {
      justRenewed: true,
    })
}
