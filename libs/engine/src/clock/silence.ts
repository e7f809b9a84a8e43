import { upTo, type SessionLog } from '#projections'
import { RecordTimes } from '../groups/record-times.js'
import { JUMP_MS, type Skip } from './clock.js'

/**
 * Finds a silence of over an hour in the log that ended within the last hour, or lasts until `now`. To a process that has
 * just started, a clock that is far ahead looks just like that.
 */
export async function silenceBefore(source: SessionLog, now: number): Promise<Skip | undefined> {
  const since = now - JUMP_MS
  if (source.createdAt >= since) return undefined
  const times = new RecordTimes(source)
  try {
    const around = await Promise.all(
      upTo(source.partitions).map(async (partition) => {
        const range = await source.events.range(partition)
        const offset = await times.offsetOf(partition, since, range)
        const from = offset > range.start ? await times.at(partition, offset - 1, range) : undefined
        return { from: from ?? -Infinity, to: (await times.at(partition, offset, range)) ?? now }
      }),
    )
    const from = Math.max(...around.map(({ from }) => from))
    const to = Math.min(now, ...around.map(({ to }) => to))
    return from > -Infinity && to - from > JUMP_MS ? { from, to } : undefined
  } finally {
    await times.close()
  }
}
