/** The shortest timer, so that deadlines this close together share one callback. */
const GRAIN_MS = 5

/**
 * A timeout that is moved thousands of times a second, and seldom reached. Postponing it leaves the timer running: on
 * firing, the timer checks the deadline and restarts if needed. Times are by `performance.now`, and Infinity is never.
 */
export class Alarm {
  private at = Infinity
  private timer?: NodeJS.Timeout
  private timerAt = Infinity
  private holding = false

  constructor(private readonly ring: () => void) {}

  set(at: number): void {
    this.at = at
    if (at >= this.timerAt) return
    clearTimeout(this.timer)
    this.timerAt = at
    const ms = Math.max(Math.ceil(at - performance.now()), GRAIN_MS)
    // Timers run before sockets are read. `setImmediate` lets responses that arrived during a stall be handled first.
    this.timer = setTimeout(() => setImmediate(() => this.check()), ms)
    this.hold(this.holding)
  }

  /** Moves the alarm to this time, unless it is set for an earlier one. */
  ringBy(at: number): void {
    if (at < this.at) this.set(at)
  }

  /** Whether the alarm keeps the process alive. At first it does not. */
  hold(holding: boolean): void {
    this.holding = holding
    if (holding) this.timer?.ref()
    else this.timer?.unref()
  }

  stop(): void {
    clearTimeout(this.timer)
    this.at = this.timerAt = Infinity
  }

  private check(): void {
    this.timerAt = Infinity
    if (performance.now() < this.at) return this.set(this.at)
    this.at = Infinity
    this.ring()
  }
}
