import { AsyncLocalStorage } from 'node:async_hooks'

/** One call of a user's handler. */
interface HandlerCall {
  readonly owner: Handlers
  isRunning: boolean
}

/** How long a stop waits for a handler that requested it. That handler may finish without awaiting the stop. */
const GRACE_MS = 1000
/** How long a stop waits for a handler that may be awaiting it undetectably, such as through a shared promise. */
const PATIENCE_MS = 30_000
const IDLE_MS = 1000

const current = new AsyncLocalStorage<HandlerCall>()
let running = 0
let idleTimer: NodeJS.Timeout | undefined

/**
 * Calls a consumer's handlers. A stop waits for the running handlers, so a handler that awaited the stop would
 * deadlock. This class uses `AsyncLocalStorage` to detect that a stop was requested from inside a handler.
 */
export class Handlers {
  /** A stop timed out waiting for the handlers, so their resources may be closed. Call no more handlers. */
  isAbandoned = false

  /** The handler calls, of any consumer, that have asked this consumer to stop. */
  private readonly askers = new Set<HandlerCall>()
  private grace?: Promise<void>

  /** Whether the current code was called, directly or not, by one of these handlers that is still running. */
  get isCaller(): boolean {
    const call = current.getStore()
    return call?.owner === this && call.isRunning
  }

  async call<T>(handler: () => T): Promise<Awaited<T>> {
    const call = { owner: this, isRunning: true }
    running++
    try {
      return await current.run(call, handler)
    } finally {
      call.isRunning = false
      if (--running === 0) idleTimer ??= setTimeout(stopTrackingIfIdle, IDLE_MS).unref()
    }
  }

  /**
   * Waits for `stopped`, for at most `GRACE_MS` if that would deadlock the calling handler, or `PATIENCE_MS` in any
   * other handler. Outside a handler there is no limit, unless the wait `isShared`: a handler may then be awaiting the
   * same promise undetected, so `PATIENCE_MS` applies.
   */
  whenStopped(stopped: Promise<unknown>, { isShared = false } = {}): Promise<void> {
    const call = current.getStore()
    if (!call?.isRunning) return isShared ? this.waitAtMost(PATIENCE_MS, stopped) : stopped.then(() => {})
    if (call.owner.holdsUp(this)) return (this.grace ??= this.waitAtMost(GRACE_MS, stopped))
    this.askers.add(call)
    return this.waitAtMost(PATIENCE_MS, stopped)
  }

  private waitAtMost(ms: number, stopped: Promise<unknown>): Promise<void> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        this.isAbandoned = true
        resolve()
      }, ms)
      void stopped.then(() => resolve(), reject).finally(() => clearTimeout(timer))
    })
  }

  /** Whether stopping `other` waits for these handlers, as it does when two consumers stop each other. */
  private holdsUp(other: Handlers): boolean {
    return (
      this === other || [...this.askers].some(({ owner, isRunning }) => isRunning && owner.holdsUp(other))
    )
  }
}

/** Before Node 24, `AsyncLocalStorage` slows every promise in the process, so it is disabled when no handler runs. */
function stopTrackingIfIdle(): void {
  idleTimer = undefined
  if (running === 0) current.disable()
}
