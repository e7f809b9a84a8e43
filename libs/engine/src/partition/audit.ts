import type { Consistency } from '#contract'
import type { Reader } from '#log'
import { SessionCache, AuditProjection, type AuditStore } from '#projections'
import type { Call } from '../calls/call.js'
import type { Runtime } from '../runtime.js'
import type { Partition } from './partition.js'

/** A node's audit trails, one for each partition that it holds. */
export class Audit {
  private readonly projections = new Map<number, AuditProjection>()
  private readonly reader: Reader

  constructor(
    private readonly runtime: Runtime,
    private readonly partitions: readonly Partition[],
  ) {
    const { source, settings, metrics } = runtime
    this.reader = source.events.reader()
    const cache = new SessionCache((settings.cacheMegabytes * 1024 * 1024) / 8)
    const options = {
      ...runtime,
      reader: this.reader,
      cache,
      cutoff: () => this.cutoff(runtime.clock.believed()),
      oldestWanted: () => (runtime.clock.doubt || runtime.clock.skip ? Infinity : this.cutoff()),
    }
    for (const { index: partition, follower: sessions, watchers } of partitions) {
      const projection = new AuditProjection({ ...options, partition, sessions, erasures: sessions.erasures })
      watchers.add(projection)
      this.projections.set(partition, projection)
    }
    metrics.gauge('audit_lag_records', 'Records that the audit trail has yet to fold', () => this.lag)
  }

  get lag(): number {
    return this.partitions.reduce(
      (lag, { index, follower }) => lag + Math.max(0, follower.end - this.projections.get(index)!.next),
      0,
    )
  }

  /** The time from which a partition's history is complete. */
  oldestIn({ retained }: AuditStore): number {
    return Math.max(this.cutoff(), retained.at)
  }

  /** The oldest time that queries return. It does not depend on when a node pruned, so all nodes agree. */
  cutoff(now = this.runtime.now()): number {
    return Math.max(0, Math.floor(now - this.runtime.policies.historySeconds * 1000))
  }

  /** The partition's audit store, once it holds all that a read of this consistency must see. */
  async settled(partition: Partition, consistency: Consistency, call: Call): Promise<AuditStore> {
    await partition.barrier.pass(consistency, call)
    return this.covering(partition.index, partition.table.next, call)
  }

  async covering(partition: number, offset: number, call: Call): Promise<AuditStore> {
    const projection = this.projections.get(partition)!
    // A new node's trail can be hours behind, so the wait ends at the deadline, or such calls would use up the quota.
    const auditStore = await call.until(
      () => projection.covering(offset),
      () => {
        const detail = projection.problem?.message ?? `it is at ${projection.next} of ${offset}`
        const trail = `the audit trail of partition ${partition}`
        if (projection.state === 'stopped') throw call.failure(`${trail} is stopped (${detail})`)
        return `${trail} is behind (${detail})`
      },
    )
    // At any consistency, and however this node lags, it must not show what has been erased.
    await Promise.all([auditStore.flush(), call.retry(() => auditStore.erasures!.current())])
    return auditStore
  }

  async prepareToClose(): Promise<void> {
    await Promise.all([...this.projections.values()].map((projection) => projection.prepareToStop()))
  }

  async close(): Promise<void> {
    const stopped = Promise.all([...this.projections.values()].map((projection) => projection.stop()))
    await this.reader.close()
    await stopped
  }
}
