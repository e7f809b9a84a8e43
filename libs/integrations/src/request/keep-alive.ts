/** Touches a session periodically while its response is open or its handler runs, and once more at the end. */
export class KeepAlive {
  private users = 0
  private timer?: NodeJS.Timeout

  constructor(private readonly session: { readonly maxInactiveSeconds: number; touch(): void }) {}

  /** Starts keeping the session alive, and returns a function that stops. */
  hold(): () => void {
    if (this.users++ === 0) this.schedule(performance.now())
    return () => {
      if (--this.users > 0) return
      clearTimeout(this.timer)
      this.session.touch()
    }
  }

  /** Checks at least once a second, since a commit can create the session or shorten its timeout meanwhile. */
  private schedule(touchedAt: number): void {
    const periodMs = (): number => (this.session.maxInactiveSeconds * 1000) / 3 || Infinity
    const check = (): void => {
      const now = performance.now()
      const due = now - touchedAt >= periodMs() - 1
      if (due) this.session.touch()
      this.schedule(due ? now : touchedAt)
    }
    this.timer = setTimeout(check, Math.min(periodMs(), 1000)).unref()
  }
}
