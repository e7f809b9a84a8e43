import { messageOf, sleep } from '#async'
import type { Logger } from '#log'

/** Background work that is repeated until a signal aborts. */
export class PeriodicTasks {
  constructor(
    private readonly logger: Logger,
    private readonly signal: AbortSignal,
  ) {}

  /**
   * Runs `work` at once, and again after each pause of `ms`. Of consecutive failures only the first is logged, with
   * `what` completing the sentence "cannot …".
   */
  async every(ms: number, what: string, work: () => Promise<unknown> | void): Promise<void> {
    const { logger, signal } = this
    for (let failing = false; !signal.aborted; await sleep(ms, signal)) {
      try {
        await work()
        failing = false
      } catch (error) {
        if (!failing && !signal.aborted)
          logger.warn({ cause: messageOf(error) }, `cannot ${what}, and will keep trying`)
        failing = true
      }
    }
  }
}
