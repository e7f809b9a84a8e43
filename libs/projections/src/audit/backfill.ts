import { sleep } from '#async'
import type { Applied } from '../follower/fold.js'
import { Follower, isFatal } from '../follower/follower.js'
import { HistoryMissing, LogLost, tableFolder } from '../follower/table-loader.js'
import { BACKFILL_TABLE, type AuditLoaderOptions } from './audit-loader.js'
import { FLUSH_BYTES, type AuditStore } from './audit-store.js'

interface Owner {
  /** Moves the queued commits into the audit store, and returns false if there is a gap before them. */
  drain(): boolean
  /** Closes the open audit store and reopens it. With `damage`, the store is rebuilt instead. */
  restart(damage?: string): void
}

/** Folding time per turn of the event loop, for all partitions together. Short, since a call takes several turns. */
const SLICE_MS = 2
const POLL_MS = 10
const IDLE_POLL_MS = 1000

/**
 * Fills the gap between an audit store and the queued commits from the sessions' follower. It folds the log a second
 * time, in a separate table, from the latest snapshot at or before the audit store's position.
 */
export class Backfill {
  private follower?: Follower

  constructor(
    private readonly options: AuditLoaderOptions & { sessions: Follower },
    private readonly owner: Owner,
  ) {}

  /** Fills each gap that appears until `signal` aborts. Deletes the backfill's table whenever there is no gap. */
  async run(auditStore: AuditStore, signal: AbortSignal): Promise<void> {
    for (let isIdle = false; !signal.aborted; await sleep(isIdle ? IDLE_POLL_MS : POLL_MS, signal)) {
      if (this.owner.drain()) {
        if (!isIdle) await this.eraseTable()
        isIdle = true
      } else if (this.options.sessions.hasTable) {
        isIdle = false
        await this.fill(auditStore)
      }
    }
  }

  /** Called when a query needs this offset. The backfill then continues even while the sessions' follower lags. */
  hurry(offset: number): void {
    if (!this.follower?.isAwaited) this.follower?.reach(offset).catch(() => {})
  }

  /** Stops the fold that is under way, if there is one. */
  interrupt(): void {
    void this.follower?.stop()
  }

  private async fill(auditStore: AuditStore): Promise<void> {
    const { sessions, ...options } = this.options
    const commits: Applied[] = []
    let isDiscarded = false
    const follower = (this.follower = new Follower({
      ...options,
      name: BACKFILL_TABLE,
      kind: 'following',
      start: auditStore.position.next,
      sliceMs: SLICE_MS / options.source.partitions,
      mustWait: () => sessions.state !== 'stopped' && (!sessions.isLive || sessions.next < sessions.end),
      onFolded: (outcome) => {
        if (outcome.kind === 'applied' && outcome.record.offset >= auditStore.position.next)
          commits.push(outcome)
      },
      onBatch: (table) => {
        auditStore.extend(commits.splice(0), table.position)
        this.owner.drain()
        return auditStore.unwrittenBytes > FLUSH_BYTES ? auditStore.flush() : undefined
      },
      onDiscard: () => {
        isDiscarded = true
        this.owner.restart()
      },
      // Flush the audit store first: a table that was ahead of it after a crash would have to be loaded again.
      beforeWrite: () => auditStore.flush().catch(() => {}),
    }))
    await follower.finished
    this.follower = undefined
    // The follower stopped before it could rebuild its discarded table, which the next follower must not reopen.
    // A table that the log does not match holds nothing of its own: the sessions' table has the say on that.
    const isLost = follower.problem instanceof LogLost
    if (isDiscarded || isLost) await this.eraseTable()
    // The log has been trimmed past the audit store, which must therefore start again at the oldest snapshot.
    if (follower.problem instanceof HistoryMissing) this.owner.restart(follower.problem.message)
    else if (!isLost && isFatal(follower.problem)) throw follower.problem!
  }

  private eraseTable(): Promise<void> {
    return this.options.disk.erase(tableFolder(BACKFILL_TABLE, this.options.partition))
  }
}
