import type { Range } from '#log'
import { upTo, type SessionLog } from '#projections'
import { DOUBT_MS, STEP_MS, type Skip } from './clock.js'
import { RecordTimes } from './record-times.js'

/** So many short runs in a row may each have had a wrong clock. */
const MAX_SHORT_RUNS = 3

/**
 * Finds what a wrong clock looks like to a process that has just started: a log whose last record is not of about this
 * time, or a long silence that ended too lately to be believed.
 */
export async function silenceBefore(source: SessionLog, now: number): Promise<Skip | undefined> {
  const times = new RecordTimes(source)
  try {
    const ranges = await Promise.all(
      upTo(source.partitions).map((partition) => source.events.range(partition)),
    )
    const around = (time: number): Promise<Skip> => gapAround(time, times, ranges)
    let { from: last } = await around(Infinity)
    if (last > now + STEP_MS) {
      const { from, to } = await around(now + 1)
      // If the log leaps from before this time into the future, it was the earlier clock that was wrong.
      if (from === -Infinity || to <= now + STEP_MS) return { from: last, to: now }
      last = from
    }

    let silence = last > -Infinity && last < now - STEP_MS ? { from: last, to: now } : undefined
    for (let runs = 0; runs < MAX_SHORT_RUNS; runs++) {
      const start = (silence?.from ?? now) - DOUBT_MS
      const gap = source.createdAt < start ? await around(start) : undefined
      if (!gap || gap.from === -Infinity || gap.to - gap.from <= DOUBT_MS) break
      silence = { from: gap.from, to: silence?.to ?? Math.min(now, gap.to) }
    }
    return silence
  } finally {
    await times.close()
  }
}

/** The times of the log's last record before `time` and of its first after that. Either is infinite if there is none. */
async function gapAround(time: number, times: RecordTimes, ranges: Range[]): Promise<Skip> {
  const gaps = await Promise.all(
    ranges.map(async (range, partition) => {
      const offset = time === Infinity ? range.end : await times.offsetOf(partition, time, range)
      const from = offset > range.start ? await times.at(partition, offset - 1, range) : undefined
      return { from: from ?? -Infinity, to: (await times.at(partition, offset, range)) ?? Infinity }
    }),
  )
  return { from: Math.max(...gaps.map(({ from }) => from)), to: Math.min(...gaps.map(({ to }) => to)) }
}
