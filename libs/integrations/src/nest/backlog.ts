const MOST_WAITING = 10_000

/** The events that wait for one handler, in order, while the stream goes on for the other handlers. */
export class Backlog {
  private readonly waiting: Promise<unknown>[] = []

  get isEmpty(): boolean {
    return this.waiting.length === 0
  }

  get isLong(): boolean {
    return this.waiting.length > MOST_WAITING / 2
  }

  /** Runs the work after all that came before it. The work must not reject. */
  add(work: () => Promise<unknown>): Promise<unknown> {
    const done = this.drained()
      .then(work)
      .finally(() => void this.waiting.shift())
    this.waiting.push(done)
    return done
  }

  /** The stream waits for this, which bounds the memory and drops nothing. */
  async hasRoom(): Promise<void> {
    if (this.waiting.length >= MOST_WAITING) await this.waiting[0]
  }

  async drained(): Promise<void> {
    await this.waiting.at(-1)
  }
}
