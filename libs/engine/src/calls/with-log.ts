import { messageOf, sleep } from '#async'
import type { ErasureList } from '#projections'
import type { Call } from './call.js'

const RETRY_MS = 100

/** Repeats some work on the log until it succeeds, or the call is over. */
export async function withLog(call: Call, work: () => Promise<void>): Promise<void> {
  for (; ; await sleep(RETRY_MS)) {
    call.assertOpen()
    try {
      return await work()
    } catch (error) {
      call.obstacle = `the log is out of reach (${messageOf(error)})`
    }
  }
}

/** Goes before an answer about the past, whatever its consistency: not even a node that lags may show what was erased. */
export function knowErasures(erasures: ErasureList, call: Call): Promise<void> {
  return withLog(call, () => erasures.current())
}
