import { deliver, messageOf } from '#async'
import type { Reader, Assignment } from '#log'
import type { ErasureList } from '../erasure/erasure-list.js'
import type { Applied, Erased } from '../follower/fold.js'
import { Follower } from '../follower/follower.js'
import { HistoryMissing, tableFolder } from '../follower/table-loader.js'
import type { Resources } from '../resources.js'
import { dropsEndedValues } from '../retention.js'
import type { SessionTable } from '../sessions/session-table.js'
import { awaitHolders } from './await-holders.js'

/** Where a projection's commits go. */
export interface Sink {
  /** The most commits per `deliver` call. A clean stop happens between two calls. */
  batch: number
  /** `erasures` is up to date at the start of each attempt, so each attempt must mask its events again. */
  deliver(records: (Applied | Erased)[], persist: Persist, erasures: ErasureList): Promise<void>
  /** Called for a failure that will be retried, unless `persist` was given an `onFailure`. */
  onRetry?(error: unknown, attempt: number): void
}

/**
 * Retries `work` until it succeeds or `onFailure` returns `'skip'`, and resolves with which of the two happened.
 * Rejects if this member loses the partition first. Attempts count from 1.
 */
export type Persist = (
  work: (attempt: number) => unknown,
  onFailure?: (error: unknown, attempt: number) => unknown,
) => Promise<'done' | 'skipped'>

export const PROJECTION_TABLE = 'projection'
const COMMIT_MS = 1000

/**
 * Feeds one partition to a sink. The group's offset records what has been delivered. The local table only avoids
 * folding again: it is checkpointed after the offset is committed, so it is never past an undelivered record.
 */
export class Consumer {
  private pending: (Applied | Erased)[] = []
  private committed?: number
  private committedAt = performance.now()

  constructor(
    private readonly resources: Resources,
    private readonly assignment: Assignment,
    private readonly partition: number,
    private readonly sink: Sink,
    /** The offset to deliver from, or undefined for all that the log holds. */
    private owed: number | undefined,
  ) {
    this.committed = owed
  }

  /** Resolves when the assignment ends. Throws if the follower stops on a fatal error. */
  async run(reader: Reader): Promise<void> {
    const { source, disk, cache, logger, settings } = this.resources
    const { partition, assignment } = this
    const owed = (): number | undefined => this.owed
    if (this.owed === undefined) await disk.erase(tableFolder(PROJECTION_TABLE, partition))
    if (assignment.signal.aborted) return

    const follower: Follower = new Follower({
      ...{ source, partition, reader, disk, cache, logger },
      name: PROJECTION_TABLE,
      kind: 'following',
      dropsEndedValues: dropsEndedValues(settings),
      // Do not split a read into time slices, since each slice would cost a commit of the group's offset.
      sliceMs: Infinity,
      get start() {
        return owed() ?? 'base'
      },
      onFolded: (outcome) =>
        void (
          (outcome.kind === 'applied' || outcome.kind === 'erasure') &&
          outcome.record.offset >= (this.owed ?? 0) &&
          this.pending.push(outcome)
        ),
      onBatch: (table) => this.deliver(table, follower, reader),
      onDiscard: () => (this.pending = []),
    })
    assignment.signal.addEventListener('abort', () => void follower.stop())
    await follower.finished
    if (!assignment.signal.aborted) throw follower.problem!
  }

  private async deliver(table: SessionTable, { end, erasures }: Follower, reader: Reader): Promise<void> {
    const { sink, assignment, partition } = this
    const { events } = this.resources.source
    if ((this.owed ?? 0) > end && this.owed! > (await events.end(partition))) {
      throw new HistoryMissing(
        `the group is at offset ${this.owed} of partition ${partition} of ${events.name}, which ends at ${end}: the log was replaced, so rebuild the projection under a new version`,
      )
    }
    const { pending } = this
    const last = pending.at(-1)?.record.offset
    if (last !== undefined) await awaitHolders(table, last, (from) => reader.read(partition, from))
    this.pending = []
    try {
      for (let from = 0; from < pending.length; from += sink.batch) {
        assignment.signal.throwIfAborted()
        const commits = pending.slice(from, from + sink.batch)
        await sink.deliver(commits, (work, onFailure) => this.persist(work, onFailure, erasures), erasures)
        this.owed = commits.at(-1)!.record.offset + 1
        if (performance.now() - this.committedAt > COMMIT_MS) await this.persist(() => this.commit())
      }
      this.owed = Math.max(this.owed ?? 0, table.next)
    } finally {
      // Commit after an error or a stop too, so that the partition's next consumer delivers nothing twice.
      await this.persist(() => this.commit())
    }
  }

  private async commit(): Promise<void> {
    const { owed } = this
    if (owed === undefined || owed === this.committed) return
    await this.assignment.commit(new Map([[this.partition, owed]]))
    this.committed = owed
    this.committedAt = performance.now()
  }

  private async persist(
    work: Parameters<Persist>[0],
    onFailure?: Parameters<Persist>[1],
    erasures?: ErasureList,
  ): ReturnType<Persist> {
    const { sink, partition, resources } = this
    const { signal } = this.assignment
    const attempt = async (count: number): Promise<void> => {
      // Retried apart from `work`, so that an error of the log is never mistaken for a handler's and skipped.
      if (erasures && !erasures.isCurrent) await this.persist(() => erasures.refresh())
      await work(count)
    }
    const outcome = await deliver(attempt, {
      signal,
      onError: (error, count) => {
        if (error === signal.reason) return undefined
        return onFailure ? onFailure(error, count) : sink.onRetry?.(error, count)
      },
      report: ({ error, attempt, retryInMs }) => {
        if (retryInMs === undefined || error === signal.reason) return
        const fields = { partition, offset: this.owed, attempt, retryInMs, cause: messageOf(error) }
        resources.logger.warn(fields, 'a projection failed, and will try again')
      },
    })
    if (outcome === 'stopped') throw signal.reason
    return outcome
  }
}
