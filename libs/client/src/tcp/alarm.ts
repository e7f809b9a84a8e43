/** Deadlines that fall this close together share one ring. */
const GRAIN_MS = 5

/** The client's one timer. It rings at the earliest time that it was asked for since it last rang. */
export class Alarm {
  private timer?: NodeJS.Timeout
  private at = Infinity
  private holding = false

  constructor(private readonly ring: () => void) {}

  ringBy(time: number): void {
    if (time >= this.at) return
    clearTimeout(this.timer)
    this.at = time
    // Timers run before sockets are read. After a stall of this process, answers that are waiting come first.
    this.timer = setTimeout(
      () => setImmediate(() => this.rang()),
      Math.max(time - performance.now(), GRAIN_MS),
    )
    if (!this.holding) this.timer.unref()
  }

  /** Whether it keeps the process alive. */
  hold(holding: boolean): void {
    this.holding = holding
    if (holding) this.timer?.ref()
    else this.timer?.unref()
  }

  stop(): void {
    clearTimeout(this.timer)
  }

  private rang(): void {
    this.at = Infinity
    this.ring()
  }
}
