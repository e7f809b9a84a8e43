const LONGEST_PAUSE_MS = 1000

/** How long to keep checking for changes, when nothing signals that a request or a message is finished. */
export const AUTOSAVE_MS = 30_000

/**
 * Commits a session's changes where no interceptor does: Nest runs no interceptor for a message that a guard refuses,
 * or around a filter or a connection hook, and event streams have none. Assignments to attributes cannot be observed,
 * so this polls for changes: at once, and then at growing intervals.
 */
export class Autosave {
  private timer?: NodeJS.Timeout

  constructor(
    private readonly save: () => void,
    private readonly done?: () => void,
  ) {}

  /** Checks for changes during the next `forMs`. */
  run(forMs: number): void {
    const until = performance.now() + forMs
    const check = (pauseMs: number): void => {
      this.save()
      if (performance.now() >= until) return this.done?.()
      this.timer = setTimeout(check, pauseMs, Math.min(pauseMs * 2, LONGEST_PAUSE_MS)).unref()
    }
    this.stop()
    this.timer = setTimeout(check, 0, 10)
  }

  stop(): void {
    clearTimeout(this.timer)
  }
}
