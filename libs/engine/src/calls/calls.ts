import { ShortLivedMap, until } from '#async'
import { DEFAULT_TIMEOUT_MS } from '#contract'
import { Call } from './call.js'

const TICK_MS = 10

/** Runs work under a deadline. One timer checks the deadlines of all the calls in flight. */
export class Calls {
  /** Each call in flight, with the function that fails it. */
  private readonly unanswered = new ShortLivedMap<Call, (error: unknown) => void>()
  private timer?: NodeJS.Timeout
  private closed = false

  get isOpen(): boolean {
    return !this.closed
  }

  /** Settles as the work does, or fails at the deadline. The work may then go on until it notices `call.over`. */
  run<T>(timeoutMs: number, work: (call: Call) => Promise<T>): Promise<T> {
    const call = new Call(performance.now() + timeoutMs)
    return new Promise((resolve, reject) => {
      if (this.closed) throw call.failure('the node is closed')
      this.unanswered.set(call, reject)
      this.timer ??= setInterval(() => this.tick(), TICK_MS)
      void this.perform(call, work).then(resolve, reject)
    })
  }

  /** Refuses new calls, and waits up to the default timeout for those in flight. */
  async finish(): Promise<void> {
    this.closed = true
    await until(() => this.unanswered.size === 0, { ms: DEFAULT_TIMEOUT_MS })
    this.close()
  }

  /** Fails the calls in flight and all later calls. */
  close(): void {
    this.closed = true
    for (const [call, fail] of this.unanswered) fail(this.end(call).failure('the node is closing'))
    this.tick()
  }

  private async perform<T>(call: Call, work: (call: Call) => Promise<T>): Promise<T> {
    try {
      return await work(call)
    } finally {
      this.end(call).onRelease?.()
    }
  }

  private end(call: Call): Call {
    call.over = true
    this.unanswered.delete(call)
    return call
  }

  private tick(): void {
    const now = performance.now()
    for (const [call, fail] of this.unanswered) if (now >= call.deadline) fail(this.end(call).failure())
    if (this.unanswered.size > 0) return
    clearInterval(this.timer)
    this.timer = undefined
  }
}
