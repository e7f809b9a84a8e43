import { tombstoneRecord } from '#codec'
import { decide, type Event, type Session } from '#domain'
import { DUE_ROWS, dueRows } from '#projections'
import type { Calls } from '../calls/calls.js'
import type { Partition } from '../partition/partition.js'
import type { Runtime } from '../runtime.js'
import type { Pace } from './pace.js'

export const SWEEP_TIMEOUT_MS = 10_000

/**
 * Expires, passivates and tombstones the sessions that are due in one partition. It commits like any other writer, so
 * the log's order settles a race with an access, and a second scavenger does no harm.
 */
export async function sweep(
  partition: Partition,
  { settings, source, clock }: Runtime,
  { calls, pace }: { calls: Calls; pace: Pace },
  signal: AbortSignal,
): Promise<void> {
  const now = clock.now()
  const { skip, doubt } = clock
  if (doubt) return
  /** Leaves out the deadlines that only a jump of the clock has passed. */
  const spansUntil = (until: number): [from: number, to: number][] => {
    if (!skip || skip.from >= now) return [[0, until]]
    const spans: [number, number][] = [
      [0, until - (now - skip.from)],
      [skip.to, until],
    ]
    return spans.filter(([from, to]) => from <= to)
  }

  async function each(
    schedule: Parameters<typeof dueRows>[1],
    until: number,
    work: (due: Session[]) => Promise<unknown>,
  ): Promise<void> {
    let worked = false
    for (const [from, to] of spansUntil(until)) {
      for await (const due of dueRows(partition.table, schedule, to, from)) {
        if (signal.aborted || clock.doubt) return
        if (due.length > DUE_ROWS / 2) await pace.run(() => work(due), signal)
        else if (due.length > 0) await work(due)
        worked = true
      }
    }
    // Flush, or the index on disk would list the same sessions as due again.
    if (worked) await partition.table.flush()
  }

  const commitAll = (
    due: Session[],
    events: (session: Session | undefined, now: number) => Event[],
  ): Promise<unknown> =>
    calls.run(SWEEP_TIMEOUT_MS, (call) =>
      Promise.all(
        due.map(({ handle, application }) =>
          partition.commit(handle, { application, decide: events, answer: () => {} }, call),
        ),
      ),
    )

  // The commit loop expires any overdue session that it is given, so an empty command is enough.
  await each('expiry', now - settings.graceSeconds * 1000, (due) => commitAll(due, () => []))

  // Skip overdue sessions, since any commit would expire them before `graceSeconds` has passed.
  await each('passivation', now, (due) =>
    commitAll(
      due.filter((session) => decide.expire(session, now).length === 0),
      (session, at) => (session && !session.ended ? decide.passivateIfIdle(session, at) : []),
    ),
  )

  await each('end', now - settings.tombstoneAfterSeconds * 1000, (due) =>
    calls.run(SWEEP_TIMEOUT_MS, async () => {
      const first = await source.events.append(
        partition.index,
        due.map(({ handle, offset }) => tombstoneRecord(handle, offset)),
      )
      await partition.follower.reach(first + due.length)
    }),
  )
}
