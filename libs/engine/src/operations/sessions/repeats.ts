import { SojournError } from '#contract'
import { recallAttempt, type Attempt, type Session } from '#domain'
import type { Call } from '../../calls/call.js'

/** Throws `OUTCOME_UNKNOWN` if the session may have forgotten an earlier attempt. */
export function hasApplied(attempt: Attempt, session: Session, now: number, call: Call): boolean {
  const memory = recallAttempt(session, attempt, now)
  if (memory !== 'forgotten') return memory === 'applied'
  call.sent = true
  throw new SojournError(
    'OUTCOME_UNKNOWN',
    'the session no longer remembers whether the first attempt applied: it was too long or too many commands ago',
  )
}
