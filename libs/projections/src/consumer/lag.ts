import type { Range } from '#log'
import { upTo, type SessionLog } from '../session-log.js'

export function rangesOf({ events, partitions }: SessionLog): Promise<Range[]> {
  return Promise.all(upTo(partitions).map((partition) => events.range(partition)))
}

/** How many records a group has yet to consume. In a partition where it has no offset, all records count. */
export function lagOf(offsets: ReadonlyMap<number, number>, ranges: readonly Range[]): number {
  return ranges.reduce(
    (sum, { start, end }, partition) => sum + Math.max(0, end - (offsets.get(partition) ?? start)),
    0,
  )
}

/** The first offset that a group can consume. A trimmed log's first record is already part of its base snapshot. */
export function firstOffset({ start, end }: Range): number {
  return start === 0 ? 0 : Math.min(start + 1, end)
}
