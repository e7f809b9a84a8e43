/** The settings that say how long old data is kept. */
export interface Retention {
  historySeconds: number
  tombstoneAfterSeconds: number
}

const DAY_MS = 86_400_000
const MIN_MS = 5000

/**
 * How long work that removes old data may be put off, so that more of it can be done at once: the snapshot that lets a
 * quiet log be trimmed, or the compaction of a table. A short history would mean little if these took a day.
 */
export function cleanupDelayMs({ historySeconds }: Pick<Retention, 'historySeconds'>): number {
  return Math.min(Math.max((historySeconds * 1000) / 4, MIN_MS), DAY_MS)
}

/** Allows for the scavenger's next pass, the trim itself, and on the embedded log the compaction that follows. */
const TRIM_MS = 60_000

/** How long until a session that is erased now has been trimmed from the log: the next snapshot, then the history. */
export function logClearMs(settings: Pick<Retention, 'historySeconds'>): number {
  return cleanupDelayMs(settings) + settings.historySeconds * 1000 + TRIM_MS
}

/** Whether to strip an ended session's values at once, because its tombstone comes later than the cleanup delay. */
export function dropsEndedValues(settings: Retention): boolean {
  return settings.tombstoneAfterSeconds * 1000 > cleanupDelayMs(settings)
}
