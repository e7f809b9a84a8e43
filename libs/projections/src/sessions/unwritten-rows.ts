import type { Session } from '#domain'
import { SCHEDULES, type Schedule } from './keys.js'

interface UnwrittenRow {
  /** The row that LevelDB will hold once all earlier batches are written, and so the row that this change replaces. */
  stored: Session | undefined
  current: Session | undefined
  bytes: number
}

/** The rows that have changed since a table's last batch. */
export class UnwrittenRows {
  readonly rows = new Map<string, UnwrittenRow>()
  bytes = 0
  /** For each schedule, a lower bound on the time at which any of these rows is due. */
  readonly earliest: Record<Schedule, number> = { expiry: Infinity, passivation: Infinity, end: Infinity }

  add(handle: string, before: Session | undefined, current: Session | undefined, bytes: number): void {
    const change = this.rows.get(handle)
    this.bytes += bytes - (change?.bytes ?? 0)
    if (change) {
      change.current = current
      change.bytes = bytes
    } else this.rows.set(handle, { stored: before, current, bytes })

    if (!current) return
    const { earliest } = this
    earliest.expiry = Math.min(earliest.expiry, SCHEDULES.expiry.timeOf(current) ?? Infinity)
    earliest.passivation = Math.min(earliest.passivation, SCHEDULES.passivation.timeOf(current) ?? Infinity)
    earliest.end = Math.min(earliest.end, SCHEDULES.end.timeOf(current) ?? Infinity)
  }
}
