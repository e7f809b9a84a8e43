import type { Migration } from './migration.js'
import { isUnreadable } from './old-store.js'

export interface MigrationProgress {
  moved: number
  /** Sessions that ended, or were moved by someone else, after they were listed. */
  skipped: number
  /** Sessions that Sojourn refused, such as for their size, or that could not be read. They stay in the old store. */
  failed: number
}

export interface MigrateAllOptions {
  /** Called with the counts so far after every hundred sessions, and at the end. */
  onProgress?: (progress: MigrationProgress) => void
}

const AT_ONCE = 32
const REPORT_EVERY = 100

/** Moves every session that is left. It rejects if either store is down, and is safe to run again. */
export async function migrateAll(
  migration: Migration | undefined,
  { onProgress }: MigrateAllOptions = {},
): Promise<MigrationProgress> {
  if (!migration?.move) {
    throw new TypeError(
      'migrateAll() needs the option migrateFrom with move: true, ' +
        'since an instance that knows only the old store would lose the sessions that move',
    )
  }
  const progress = { moved: 0, skipped: 0, failed: 0 }
  let count = 0
  // The workers share one iterator. The first worker that fails closes it, which stops the others.
  const ids = migration.old.ids()
  const work = async (): Promise<void> => {
    for await (const id of ids) {
      const outcome = await outcomeOf(migration, id)
      progress[outcome]++
      if (++count % REPORT_EVERY === 0) onProgress?.({ ...progress })
    }
  }
  const results = await Promise.allSettled(Array.from({ length: AT_ONCE }, work))
  for (const result of results) if (result.status === 'rejected') throw result.reason
  if (count === 0 || count % REPORT_EVERY !== 0) onProgress?.({ ...progress })
  return progress
}

async function outcomeOf(migration: Migration, id: string): Promise<keyof MigrationProgress> {
  try {
    const { isMoved, isRefused } = await migration.find(id)
    return isMoved ? 'moved' : isRefused ? 'failed' : 'skipped'
  } catch (error) {
    if (isUnreadable(error)) return 'failed'
    throw error
  }
}
