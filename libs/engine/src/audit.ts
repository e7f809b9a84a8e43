import { SojournError, type Consistency } from '#contract'
import type { Reader } from '#log'
import { messageOf, SessionCache, sleep, Trail } from '#projections'
import type { Call } from './calls.js'
import { isRebuild } from './operations/operation.js'
import type { Partition } from './partition/partition.js'
import type { Runtime } from './runtime.js'

/** A node's audit trails, one for each partition. */
export class Audit {
  private readonly trails: Trail[]
  private readonly reader: Reader

  constructor(
    private readonly runtime: Runtime,
    partitions: readonly Partition[],
  ) {
    const { source, disk, logger, settings, metrics } = runtime
    const reader = (this.reader = source.events.reader())
    const cache = new SessionCache((settings.cacheMegabytes * 1024 * 1024) / 8)
    const cutoff = (): number => this.cutoff()
    this.trails = partitions.map(({ index: partition, follower }) => {
      // Logins wait for the sessions' fold, so that goes first: at a start, and after a burst of writes.
      const mustWait = (): boolean =>
        follower.state !== 'stopped' && (follower.state !== 'live' || follower.next < follower.end)
      return new Trail({ source, partition, reader, disk, cache, logger, cutoff, mustWait })
    })
    metrics.gauge('audit_lag_records', 'Records that the audit trail has yet to fold', () =>
      // A trail that is giving way has not heard where the log ends.
      partitions.reduce(
        (lag, { index, follower }) => lag + Math.max(0, follower.end - this.trails[index]!.follower.next),
        0,
      ),
    )
  }

  /** Queries stop here whenever a node last pruned, so that all nodes tell the same history. */
  cutoff(): number {
    return Math.max(0, Math.floor(this.runtime.now() - this.runtime.settings.historySeconds * 1000))
  }

  /** The partition's trail, once it holds all that a read of this consistency must see. */
  async settled(partition: Partition, consistency: Consistency, call: Call): Promise<Trail> {
    await partition.settle(consistency, call)
    return this.covering(partition.index, partition.table.next, call)
  }

  async covering(partition: number, offset: number, call: Call): Promise<Trail> {
    const trail = this.trails[partition]!
    const { state, progress } = trail.follower
    call.obstacle = `the audit trail of partition ${partition} is ${state}, at ${progress.position} of ${Math.max(progress.target, offset)}`
    // A new node's trail can be hours behind, and calls that outstayed their deadlines would crowd out the logins.
    const waiting = new AbortController()
    const covered = await Promise.race([
      trail.cover(offset).then(() => true),
      sleep(Math.max(0, call.remainingMs), waiting.signal),
    ])
      .catch((error: unknown) => {
        // The call rides that out, as it does a rebuild of the sessions.
        if (isRebuild(error) && trail.follower.state !== 'stopped') throw error
        throw call.failure(`the audit trail of partition ${partition} cannot be read: ${messageOf(error)}`)
      })
      .finally(() => waiting.abort())
    if (!covered) throw call.failure()
    return trail
  }

  async close(): Promise<void> {
    const stopped = Promise.all(this.trails.map((trail) => trail.stop()))
    await this.reader.close()
    await stopped
  }
}

export function auditIsOff(): SojournError {
  return new SojournError(
    'UNAVAILABLE',
    'this node keeps no audit trail, since its setting "audit" is false: ask another',
  )
}
