/** How long expensive work may block the event loop before it must yield. */
export const TURN_MS = 40
/** Work that takes less time is not counted, so that ordinary calls schedule no timer. */
const COSTLY_MS = 0.5

/**
 * Spreads costly work over turns of the event loop. A small request can ask for much, as an edit of a large value
 * does, and a batch of them would otherwise freeze the node for seconds.
 */
class Turns {
  private spentMs = 0
  private readonly waiting: (() => void)[] = []
  private isEnding = false

  get isUsedUp(): boolean {
    return this.spentMs >= TURN_MS
  }

  /** Records work that has just ended. `startedAt` is from `performance.now`. */
  spentSince(startedAt: number): void {
    const ms = performance.now() - startedAt
    if (ms < COSTLY_MS) return
    this.spentMs += ms
    this.endSoon()
  }

  /** Resolves in a later event loop turn that has time left. Waiters resume first in, first out. */
  next(): Promise<void> {
    this.endSoon()
    return new Promise((resolve) => this.waiting.push(resolve))
  }

  private endSoon(): void {
    if (this.isEnding) return
    this.isEnding = true
    setImmediate(() => void this.end())
  }

  private async end(): Promise<void> {
    this.spentMs = 0
    while (this.waiting.length > 0 && !this.isUsedUp) {
      this.waiting.shift()!()
      // Let the waiter run, so that its time is counted before the next waiter is woken.
      await Promise.resolve()
    }
    // Reset the time, so that newly arriving calls do not queue behind the backlog.
    this.spentMs = 0
    this.isEnding = false
    if (this.waiting.length > 0) this.endSoon()
  }
}

/** A singleton, since the process has one event loop. */
export const turns = new Turns()
