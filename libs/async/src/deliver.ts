// How projections, relays and listeners treat a handler that throws.
import { setTimeout as sleep } from 'node:timers/promises'
import { backOffMs } from './back-off.js'

const FIRST_PAUSE_MS = 100
const LONGEST_PAUSE_MS = 30_000

export interface Delivering {
  /** Ends the retries. */
  signal: AbortSignal
  /** Asks what to do about a failure: `'skip'`, or a promise of it, gives the event up. */
  onError?(this: void, error: unknown, attempt: number): unknown
  /** Called for each failure once that is decided. Without `retryInMs`, the event is skipped. */
  report(this: void, failure: { error: unknown; attempt: number; retryInMs?: number }): void
}

/** Calls `handle` until it succeeds or is skipped, or the signal aborts. Attempts count from 1. */
export async function deliver(
  handle: (attempt: number) => unknown,
  { signal, onError, report }: Delivering,
): Promise<'done' | 'skipped' | 'stopped'> {
  for (let attempt = 1; ; attempt++) {
    try {
      await handle(attempt)
      return 'done'
    } catch (error) {
      const pauseMs = backOffMs(attempt, FIRST_PAUSE_MS, LONGEST_PAUSE_MS)
      const retryAt = performance.now() + pauseMs
      const skips = await answersSkip(onError?.(error, attempt), signal)
      report({ error, attempt, retryInMs: skips ? undefined : pauseMs })
      if (skips) return 'skipped'
      await sleep(Math.max(0, retryAt - performance.now()), undefined, { signal }).catch(() => {})
    }
    if (signal.aborted) return 'stopped'
  }
}

/**
 * A stop does not wait for the answer, so `onError` may await the stop. A promise that rejects, or takes longer than the
 * longest pause, counts as no skip.
 */
function answersSkip(answer: unknown, stop: AbortSignal): Promise<boolean> {
  return new Promise((resolve) => {
    const end = (value?: unknown): void => {
      clearTimeout(timer)
      stop.removeEventListener('abort', onStop)
      resolve(value === 'skip')
    }
    // Deferred, so that a promise that has already resolved still counts.
    const onStop = (): void => void setImmediate(end)
    const timer = setTimeout(end, LONGEST_PAUSE_MS)
    Promise.resolve(answer).then(end, () => end())
    if (stop.aborted) onStop()
    else stop.addEventListener('abort', onStop)
  })
}
