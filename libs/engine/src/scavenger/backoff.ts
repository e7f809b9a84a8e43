import { backOffMs } from '#async'

/** About an hour, at the scavenger's interval of 5 s between attempts. */
const MAX_SKIPPED_TURNS = 720

/** Exponential backoff for periodic work: each consecutive failure about doubles the number of turns skipped. */
export class Backoff {
  private failures = 0
  private turnsToSkip = 0

  /** Does the work unless this turn is skipped, and rejects if the work does. */
  async attempt(work: () => Promise<unknown>): Promise<void> {
    if (this.turnsToSkip-- > 0) return
    this.turnsToSkip = backOffMs(++this.failures, 1, MAX_SKIPPED_TURNS) - 1
    await work()
    this.failures = this.turnsToSkip = 0
  }
}
