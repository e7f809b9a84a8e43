import { sleep } from '#async'

/** A page takes this many times its own duration out of the scavenger's time, in all of its partitions together. */
const REST_FACTOR = 3
/** A page that took longer was waiting for a broker, and must not hold up the other partitions. */
const MAX_PAGE_MS = 50

/** Spaces out the pages of a backlog. Every node must fold their records, and its reads wait while it does. */
export class Pace {
  private nextAt = 0
  private pageMs = MAX_PAGE_MS / 2

  async run(page: () => Promise<unknown>, signal: AbortSignal): Promise<void> {
    const at = Math.max(this.nextAt, performance.now())
    this.nextAt = at + REST_FACTOR * this.pageMs
    await sleep(at - performance.now(), signal)
    if (signal.aborted) return
    const start = performance.now()
    await page()
    this.pageMs = Math.min(performance.now() - start, MAX_PAGE_MS)
  }
}
