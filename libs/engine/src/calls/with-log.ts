import { messageOf, sleep } from '#async'
import type { ErasureList } from '#projections'
import type { Call } from './call.js'

const RETRY_MS = 100

/** Retries an operation on the log until it succeeds or the call is over. */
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

/** Await this before returning past data, at any consistency: even a lagging node must not show erased data. */
export function knowErasures(erasures: ErasureList, call: Call): Promise<void> {
  return withLog(call, () => erasures.current())
}
