/** How projections and listeners treat a handler that throws. */

const FIRST_PAUSE_MS = 100
const LONGEST_PAUSE_MS = 30_000

/** The pause after a failed attempt. Attempts count from 1. */
export function retryPauseMs(attempt: number): number {
  return Math.min(FIRST_PAUSE_MS * 2 ** (attempt - 1), LONGEST_PAUSE_MS)
}

/**
 * Whether a user's `onError` returned `'skip'`, or a promise of it. A stop does not wait for that promise, so `onError`
 * may await the stop. A promise that rejects, or takes longer than the longest pause, counts as no skip.
 */
export function answersSkip(answer: unknown, stop: AbortSignal): Promise<boolean> {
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
