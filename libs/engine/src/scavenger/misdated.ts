import { decide, type Event, type Session } from '#domain'
import { dueRows } from '#projections'
import type { Calls } from '../calls/calls.js'
import { JUMP_MS } from '../clock/clock.js'
import type { Partition } from '../partition/partition.js'
import type { Runtime } from '../runtime.js'
import { SWEEP_TIMEOUT_MS } from './sweep.js'

/** A look reads every session with a far deadline, so the pause after it is at least this multiple of its duration. */
const REST_FACTOR = 20
const NEVER = Number.MAX_SAFE_INTEGER

/**
 * Expires the sessions whose idle deadline was set by a clock that was far ahead. Any use would correct the deadline, so
 * one that has had no commit for its whole idle timeout is over, whichever clock was right.
 */
export class MisdatedSessions {
  /** Set once the clock has gone back, until none of those sessions is left. Times are by the monotonic clock. */
  private watch?: { offset: number; since: number; lookAt: number }
  /** The time at the last sweep. */
  private previous?: number

  constructor(
    private readonly partition: Partition,
    private readonly runtime: Runtime,
  ) {}

  async sweep(calls: Calls, signal: AbortSignal): Promise<void> {
    const { partition } = this
    const { clock } = this.runtime
    const { skip, doubt, source } = clock
    const now = clock.now()
    // A process that has just started knows only from the log's last records that the clock has gone back.
    const previous = this.previous ?? (skip?.to === Infinity ? undefined : Math.max(now, skip?.from ?? now))
    if (previous === undefined) return
    // While the clock is in doubt, a use does not correct a deadline, so the watch begins only after that.
    if (now < previous - JUMP_MS || (this.watch && skip && !skip.isCorrection))
      this.watch = { offset: partition.table.next, since: source.monotonic(), lookAt: 0 }
    this.previous = now
    const { watch } = this
    if (!watch || doubt || source.monotonic() < watch.lookAt) return

    const watchedMs = source.monotonic() - watch.since
    const isMisdated = (row: Session): boolean =>
      !row.ended && row.offset < watch.offset && decide.hasMisdatedDeadline(row, now)
    const isOver = (row: Session): boolean => isMisdated(row) && watchedMs >= row.maxInactiveSeconds * 1000
    const expire = (row?: Session): Event[] =>
      row && isOver(row) ? [{ type: 'expired', reason: 'idle' }] : []
    const startedAt = performance.now()
    let waitMs = Infinity
    for await (const rows of dueRows(partition.table, 'expiry', NEVER, now)) {
      if (signal.aborted) return
      for (const row of rows.filter((each) => isMisdated(each) && !isOver(each)))
        waitMs = Math.min(waitMs, row.maxInactiveSeconds * 1000 - watchedMs)
      await calls.run(SWEEP_TIMEOUT_MS, (call) =>
        Promise.all(
          rows
            .filter(isOver)
            .map(({ handle, application }) =>
              partition.commit(handle, { application, decide: expire, answer: () => {} }, call),
            ),
        ),
      )
    }
    if (waitMs === Infinity) this.watch = undefined
    else watch.lookAt = source.monotonic() + Math.max(waitMs, REST_FACTOR * (performance.now() - startedAt))
  }
}
