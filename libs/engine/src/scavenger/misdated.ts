import { expiresAt, MISDATED_MS, type Event, type Session } from '#domain'
import { dueRows } from '#projections'
import type { Calls } from '../calls/calls.js'
import type { Partition } from '../partition/partition.js'
import type { Runtime } from '../runtime.js'
import { SWEEP_TIMEOUT_MS } from './sweep.js'

/** A look reads every session with a far deadline, so the pause after it is at least this multiple of its duration. */
const REST_FACTOR = 20
const NEVER = Number.MAX_SAFE_INTEGER

/**
 * Expires the sessions whose deadline was set by a clock that was far ahead. Any use would correct the deadline, so one
 * that has had no commit for its whole idle timeout or lifetime is over, whichever clock was right.
 */
export class MisdatedSessions {
  /** Set at the start and when the clock goes back, until none of those sessions is left. Times are by the monotonic clock. */
  private watch?: { offset: number; since: number; lookAt: number }
  /** The time at the last sweep. */
  private previous = Infinity

  constructor(
    private readonly partition: Partition,
    private readonly runtime: Runtime,
  ) {}

  async sweep(calls: Calls, signal: AbortSignal): Promise<void> {
    const { partition } = this
    const { clock } = this.runtime
    const { doubt, source } = clock
    const now = clock.now()
    if (now < this.previous - MISDATED_MS)
      this.watch = { offset: partition.table.next, since: source.monotonic(), lookAt: 0 }
    this.previous = now
    const { watch } = this
    if (!watch || doubt || source.monotonic() < watch.lookAt) return

    const watchedMs = source.monotonic() - watch.since
    const isMisdated = (row: Session): boolean =>
      !row.ended && row.offset < watch.offset && row.accessedAt > now + MISDATED_MS
    const leftMs = (row: Session): number =>
      Math.min(row.maxInactiveSeconds || Infinity, row.maxLifetimeSeconds ?? Infinity) * 1000 - watchedMs
    const isOver = (row: Session): boolean => isMisdated(row) && leftMs(row) <= 0
    const expire = (row?: Session): Event[] =>
      row && isOver(row)
        ? [{ type: 'expired', reason: expiresAt(row) === row.idleAt ? 'idle' : 'lifetime' }]
        : []
    const startedAt = performance.now()
    let waitMs = Infinity
    for await (const rows of dueRows(partition.table, 'expiry', NEVER, now + MISDATED_MS)) {
      if (signal.aborted) return
      for (const row of rows.filter((each) => isMisdated(each) && !isOver(each)))
        waitMs = Math.min(waitMs, leftMs(row))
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
