import { sleep } from './sleep.js'

const POLL_MS = 10

/** Waits for a condition that nothing signals. Resolves with false if `ms` pass, or the signal aborts, before it holds. */
export async function until(
  condition: () => unknown,
  { ms = Infinity, signal }: { ms?: number; signal?: AbortSignal } = {},
): Promise<boolean> {
  for (const end = performance.now() + ms; !condition(); await sleep(POLL_MS, signal))
    if (signal?.aborted || performance.now() >= end) return false
  return true
}
