import type { Range } from '#log'
import { upTo, type SessionLog } from '#projections'
import { JUMP_MS, type Skip } from './clock.js'
import { RecordTimes } from './record-times.js'

/**
 * Finds what a wrong clock looks like to a process that has just started: a log whose last record is over an hour in the
 * future or over `quietMs` ago, or a silence of over an hour that ended within the last.
 */
export async function silenceBefore(
  source: SessionLog,
  now: number,
  quietMs: number,
): Promise<Skip | undefined> {
  const times = new RecordTimes(source)
  try {
    const ranges = await Promise.all(
      upTo(source.partitions).map((partition) => source.events.range(partition)),
    )
    if (source.createdAt < now - JUMP_MS) {
      const { from, to } = await gapAround(now - JUMP_MS, times, ranges)
      if (from > -Infinity && Math.min(now, to) - from > JUMP_MS) return { from, to: Math.min(now, to) }
    }

    const { from: last } = await gapAround(Infinity, times, ranges)
    if (last <= now + JUMP_MS)
      return last > -Infinity && last < now - quietMs ? { from: last, to: now } : undefined
    const gap = await gapAround(now + 1, times, ranges)
    return { from: last, to: now, isCorrection: gap.from > -Infinity && gap.to > now + JUMP_MS }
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
