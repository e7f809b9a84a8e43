import { checkOptions, functionOption } from '#client/core'
import type { Warn } from '../warnings.js'
import { Listing } from './listing.js'
import type { Migration } from './migration.js'
import { isUnreadable } from './old-store.js'
import { hasCookie, hasOwnPrefix, type Ownership, OWNERSHIP } from './own-sessions.js'

export interface MigrationProgress {
  moved: number
  /** Sessions that ended, or were moved by someone else, after they were listed, and ids that `ownsId` disowned. */
  skipped: number
  /**
   * Entries that stay in the old store: sessions that Sojourn refused, such as for their size, and whatever cannot be
   * read, is no session, or may be another application's.
   */
  failed: number
}

export interface MigrateAllOptions extends Ownership {
  /** Called with the counts so far after every hundred sessions, and at the end. */
  onProgress?: (progress: MigrationProgress) => void
}

const OPTIONS = OWNERSHIP.extend({
  onProgress: functionOption<MigrateAllOptions['onProgress']>().optional(),
})

const REPORT_EVERY = 100
/** Instances of the first deploy may go on adding sessions, so the passes need a bound. */
const PASSES = 3

/** Moves every session that is left. It rejects if either store is down, and is safe to run again. */
export async function migrateAll(
  migration: Migration | undefined,
  options: MigrateAllOptions = {},
): Promise<MigrationProgress> {
  if (!migration?.move) {
    throw new TypeError(
      'migrateAll() needs the option migrateFrom with move: true, ' +
        'since an instance that knows only the old store would lose the sessions that move',
    )
  }
  const run = new Run(migration, checkOptions('migrateAll()', OPTIONS, options))
  return Listing.use(migration.old, (listing) => run.through(listing))
}

/** One call of `migrateAll`. */
class Run {
  private readonly progress = { moved: 0, skipped: 0, failed: 0 }
  private count = 0
  /** Ids that have been counted, and that a listing may give again. Those that have left the old store are dropped. */
  private readonly seen = new Set<string>()

  constructor(
    private readonly migration: Migration,
    private readonly options: MigrateAllOptions,
  ) {}

  /** Lists again after a pass that moved something, since a scan misses a key that changes masters while it runs. */
  async through(listing: Listing): Promise<MigrationProgress> {
    const { progress } = this
    for (let pass = 0, movedBefore = -1; pass < PASSES && progress.moved > movedBefore; pass++) {
      movedBefore = progress.moved
      await listing.each((id) => this.visit(id))
    }
    if (this.count === 0 || this.count % REPORT_EVERY !== 0) this.options.onProgress?.({ ...progress })
    return progress
  }

  private async visit(id: string): Promise<void> {
    if (this.seen.has(id)) return
    this.seen.add(id)
    const outcome = await this.outcomeOf(id)
    this.progress[outcome]++
    if (++this.count % REPORT_EVERY === 0) this.options.onProgress?.({ ...this.progress })
  }

  private async outcomeOf(id: string): Promise<keyof MigrationProgress> {
    const { ownsId } = this.options
    if (ownsId && !ownsId(id)) return 'skipped'
    if (!ownsId && hasOwnPrefix(id)) return this.leave('SOJOURN_FOREIGN_KEYS')
    try {
      const data = await this.migration.old.get(id)
      if (data && !hasCookie(data)) return this.leave('SOJOURN_NOT_A_SESSION')
      const { isMoved, isRefused, hasOldCopy } = await this.migration.findGiven(id, data)
      if (isMoved && !hasOldCopy) this.seen.delete(id)
      return isMoved ? 'moved' : isRefused ? 'failed' : 'skipped'
    } catch (error) {
      if (isUnreadable(error)) return this.leave('SOJOURN_NOT_A_SESSION')
      throw error
    }
  }

  private leave(warning: Parameters<Warn>[0]): 'failed' {
    this.migration.context.warn(warning)
    return 'failed'
  }
}
