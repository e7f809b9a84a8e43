import { setTimeout as sleep } from 'node:timers/promises'
import { isTransient, SojournError, type Progress } from '#contract'

/** The fields to add to the original request in order to resume it. */
export interface Resumption {
  after: string
  /** How long ago an earlier attempt with the same `after` was sent, if that attempt may have changed sessions. */
  elapsedMs?: number
}

/** Long enough for Kafka to replace a broker that has died. */
const MAX_STALL_MS = 15_000
const PAUSE_MS = 200

/**
 * Resumes a bulk change, such as `revoke`, from where each call stopped, until a call succeeds. If the first call makes
 * no progress, its error is thrown. After that, temporary errors are retried until `MAX_STALL_MS` without progress.
 */
export async function untilDone<T>(
  call: (resumption?: Resumption) => Promise<T>,
  isWanted = (): boolean => true,
): Promise<T> {
  let reached: { progress: Progress; at: number } | undefined
  let mayHaveChanged = false
  let inDoubtSince: number | undefined
  for (;;) {
    const sentAt = performance.now()
    const elapsedMs = inDoubtSince === undefined ? undefined : Math.ceil(sentAt - inDoubtSince)
    try {
      return await call(reached && { after: reached.progress.next, elapsedMs })
    } catch (error) {
      if (!(error instanceof SojournError)) throw error
      const { code, progress } = error
      mayHaveChanged ||= code === 'OUTCOME_UNKNOWN'
      if (progress) {
        // The new cursor itself records any attempt whose outcome is unknown.
        reached = { progress, at: performance.now() }
        inDoubtSince = undefined
        continue
      }
      if (!reached || !isTransient({ code })) throw error
      if (!isWanted() || performance.now() - reached.at > MAX_STALL_MS) {
        const message = `${reached.progress.count} sessions were done, and then a call for the rest failed: ${error.message}`
        // `UNAVAILABLE` promises that nothing was changed, but an earlier call may have changed sessions.
        throw new SojournError(mayHaveChanged ? 'OUTCOME_UNKNOWN' : code, message, {
          cause: error,
          progress: reached.progress,
        })
      }
      if (code === 'OUTCOME_UNKNOWN') inDoubtSince ??= sentAt
      await sleep(PAUSE_MS)
    }
  }
}
