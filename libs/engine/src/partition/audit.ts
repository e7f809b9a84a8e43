import { sleep } from '#async'
import { SojournError, type Consistency } from '#contract'
import type { Reader } from '#log'
import { SessionCache, AuditProjection, type AuditStore } from '#projections'
import type { Call } from '../calls/call.js'
import { knowErasures } from '../calls/with-log.js'
import type { BaseParts } from '../cluster/partitions.js'
import type { Procedure } from '../cluster/procedure.js'
import { iso } from '../iso.js'
import type { Runtime } from '../runtime.js'
import type { Partition } from './partition.js'

const POLL_MS = 10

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
    await partition.settle(consistency, call)
    return this.covering(partition.index, partition.table.next, call)
  }

  async covering(partition: number, offset: number, call: Call): Promise<AuditStore> {
    const projection = this.projections.get(partition)!
    for (;;) {
      const auditStore = projection.covering(offset)
      if (auditStore) {
        await Promise.all([auditStore.flush(), knowErasures(auditStore.erasures!, call)])
        return auditStore
      }
      const detail = projection.problem?.message ?? `it is at ${projection.next} of ${offset}`
      const isStopped = projection.state === 'stopped'
      call.obstacle = `the audit trail of partition ${partition} is ${isStopped ? 'stopped' : 'behind'} (${detail})`
      if (isStopped) throw call.failure(call.obstacle)
      // Stop at the deadline: a new node's trail can be hours behind, and waiting calls would use up the quota.
      call.assertOpen()
      await sleep(POLL_MS)
    }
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

/** Returns the audit trail or throws. Work reaches a node without one only if no holder with one was found. */
export function auditOf({ audit }: BaseParts, { index }: Partition): Audit {
  if (audit) return audit
  throw new SojournError(
    'UNAVAILABLE',
    `no node that can be asked keeps the audit trail of partition ${index}: where it is held, the setting "audit" is false`,
  )
}

export function tooOld(field: string, oldest: number): SojournError {
  return new SojournError(
    'CURSOR_EXPIRED',
    `field "${field}" is before the oldest history that is kept, which starts at ${iso(oldest)}`,
  )
}

/** Waits for a barrier, and returns the start time and end offset of the partition's history. */
export const auditSpan: Procedure<{ consistency: Consistency }, { oldest: number; offset: number }> = {
  name: 'auditSpan',
  readsAudit: true,
  async run({ parts, partition, call }, { consistency }) {
    const audit = auditOf(parts, partition)
    await partition.settle(consistency, call)
    const offset = partition.table.next
    return { oldest: audit.oldestIn(await audit.covering(partition.index, offset, call)), offset }
  },
}
