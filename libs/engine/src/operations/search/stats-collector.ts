import { partitionOf } from '#codec'
import type { Applied } from '#projections'
import type { Partition } from '../../partition/partition.js'
import type { Replica } from '../../partition/replica.js'
import type { Runtime } from '../../runtime.js'

/** The counters of one application in one partition. */
export interface Counters {
  since: number
  /** This partition's live sessions at the moment when the total over the node's partitions peaked. */
  peak: number
  created: number
  invalidated: number
  expired: number
  rejected: number
}

/** Counts what happens to each application's sessions in this node's partitions, since startup or the last reset. */
export class StatsCollector {
  private readonly counts = new Map<string, Map<Partition, Counters>>()
  private readonly startedAt: number
  private census?: { application: string; byPartition: number[]; validUntil: number }

  constructor(
    private readonly runtime: Runtime,
    private readonly replica: Replica,
  ) {
    this.startedAt = runtime.now()
    for (const partition of replica.partitions)
      partition.watchers.add({
        applied: (applied) => void (partition.follower.isLive && this.count(partition, applied)),
      })
  }

  of(application: string, partition: Partition): Counters {
    return this.countsOf(application).get(partition)!
  }

  reset(application: string, partition: Partition): void {
    this.countsOf(application).set(partition, noCounts(this.runtime.now(), partition.countOf(application)))
  }

  /** Counts cached sessions. One pass counts all partitions, and is reused for ten times as long as it took. */
  resident(application: string, { index }: Partition): number {
    const startedAt = performance.now()
    if (this.census?.application !== application || startedAt >= this.census.validUntil) {
      const { cache, source } = this.runtime
      const byPartition = Array<number>(source.partitions).fill(0)
      let seen = 0
      for (const session of cache.all()) {
        seen++
        if (session.application === application)
          byPartition[partitionOf(session.handle, source.partitions)]!++
      }
      const now = performance.now()
      this.census = { application, byPartition, validUntil: seen < 1000 ? 0 : now + 10 * (now - startedAt) }
    }
    return this.census.byPartition[index]!
  }

  private countsOf(application: string): Map<Partition, Counters> {
    let counts = this.counts.get(application)
    if (!counts) {
      counts = new Map(
        this.replica.partitions.map((each) => [each, noCounts(this.startedAt, each.countOf(application))]),
      )
      this.counts.set(application, counts)
    }
    return counts
  }

  private count(partition: Partition, { before, after, commit }: Applied): void {
    if (before && !after.ended) return
    const { application, ended } = after
    const all = this.countsOf(application)
    const counts = all.get(partition)!
    if (!before) counts.created++
    if (ended) counts[commit.steps.at(-1)?.events.at(-1)?.type === 'expired' ? 'expired' : 'invalidated']++

    const liveIn = (each: Partition): number =>
      each.countOf(application) + Number(ended && each === partition)
    let excess = 0
    all.forEach(({ peak }, each) => (excess += liveIn(each) - peak))
    if (excess > 0) all.forEach((counts, each) => (counts.peak = liveIn(each)))
  }
}

function noCounts(since: number, peak: number): Counters {
  return { since, peak, created: 0, invalidated: 0, expired: 0, rejected: 0 }
}
