/**
 * A timeout that is set and cleared thousands of times a second, and seldom reached. Its timer is left running, and
 * looks at the time when it rings. It never keeps the process alive.
 */
export class Alarm {
  #at = Infinity
  #timer: NodeJS.Timeout | undefined
  #timerAt = Infinity

  constructor(private readonly ring: () => void) {}

  /** On the clock of `performance.now`. Infinity is never. */
  set(at: number): void {
    this.#at = at
    if (at >= this.#timerAt) return
    clearTimeout(this.#timer)
    this.#timerAt = at
    this.#timer = setTimeout(() => this.#check(), Math.max(1, Math.ceil(at - performance.now()))).unref()
  }

  #check(): void {
    this.#timerAt = Infinity
    if (performance.now() < this.#at) return this.set(this.#at)
    this.#at = Infinity
    this.ring()
  }
}
