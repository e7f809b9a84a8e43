import { untilDone } from '#client/core'
import { randomToken, SojournError } from '#contract'
import { NodeAway } from './remote.js'

/** The fields that tie a call to the earlier attempts at the same change. */
interface Attempt {
  commandId: string
  after?: string
  elapsedMs?: number
}

/** Makes as many calls as a revocation or an erasure takes. They share a command id, so the last one counts for all. */
export function changeAll<T>(call: (attempt: Attempt) => Promise<T>): Promise<T> {
  const commandId = randomToken(12)
  return untilDone((resumption) =>
    call({ commandId, ...resumption }).catch((error: unknown) => {
      throw resumption && error instanceof NodeAway
        ? new SojournError('OUTCOME_UNKNOWN', error.message)
        : error
    }),
  )
}
