import { messageOf, sleep } from '#async'
import type { Runtime } from '../runtime.js'
import { silenceBefore } from './silence.js'

const RETRY_MS = 1000

/** Compares the clock with the log, and reports on it. Until that has succeeded, nothing is dropped or swept. */
export async function startClock(
  { clock, source, metrics, logger }: Runtime,
  signal: AbortSignal,
): Promise<void> {
  metrics.gauge('clock_wrong', "1 while the other members' clocks outvote this one", () =>
    Number(clock.doubt?.isWrong === true),
  )
  const startedAt = clock.now()
  for (; !signal.aborted; await sleep(RETRY_MS, signal)) {
    try {
      return clock.readLog(clock.jumpsFreely ? undefined : await silenceBefore(source, startedAt))
    } catch (error) {
      logger.debug({ cause: messageOf(error) }, 'cannot compare the clock with the log, and will try again')
    }
  }
}
