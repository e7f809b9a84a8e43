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
    const around = await Promise.all(
      upTo(source.partitions).map(async (partition) => {
        const range = await source.events.range(partition)
        const before = async (offset: number): Promise<number> =>
          (offset > range.start ? await times.at(partition, offset - 1, range) : undefined) ?? -Infinity
        const offset =
          source.createdAt < now - JUMP_MS ? await times.offsetOf(partition, now - JUMP_MS, range) : 0
        const to = (await times.at(partition, offset, range)) ?? now
        return { from: await before(offset), to, last: await before(range.end) }
      }),
    )
    const [from, last] = (['from', 'last'] as const).map((key) =>
      Math.max(...around.map((each) => each[key])),
    ) as [number, number]
    const to = Math.min(now, ...around.map(({ to }) => to))
    if (from > -Infinity && to - from > JUMP_MS) return { from, to }
    return last > now + JUMP_MS || (last > -Infinity && last < now - quietMs)
      ? { from: last, to: now }
      : undefined
  } finally {
    await times.close()
  }
}
