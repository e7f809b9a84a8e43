import { partitionOf } from '#codec'
import type { Consistency, Request, Stats } from '#contract'
import { countLive, principalsOf, type Applied } from '#projections'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import type { Membership } from '../../cluster/membership.js'
import { settle, type Procedure } from '../../cluster/procedure.js'
import { hasShares } from '../../cluster/shares.js'
import { iso } from '../../iso.js'
import type { Partition } from '../../partition/partition.js'
import type { Replica } from '../../partition/replica.js'
import type { Runtime } from '../../runtime.js'
import { answerOf, type Answer, type Parts, type Work } from '../operation.js'

/** The counters of one application in one partition. */
interface Counters {
  since: number
  /** This partition's live sessions at the moment when the total over the node's partitions peaked. */
  peak: number
  created: number
  invalidated: number
  expired: number
  rejected: number
}

interface StatsQuery {
  consistency: Consistency
  reset?: boolean
}

type PartitionStats = Counters & Pick<Stats, 'current' | 'resident' | 'passivated' | 'hasPrincipals'>

export function stats(
  { runtime, partitions }: Parts,
  membership: Membership,
  caller: Caller,
  request: Request<'stats'>,
): Work {
  const { consistency = runtime.settings.consistency, reset } = request
  const run = async (call: Call): Promise<Answer> => {
    const all = hasShares(membership.members(), partitions.all.length)
      ? await fromEveryHolder(partitions, caller, call, { consistency, reset })
      : await partitions.runAll(readStats, caller, call, { consistency, reset })
    const sum = (name: Exclude<keyof PartitionStats, 'hasPrincipals'>): number =>
      all.reduce((total, each) => total + each[name], 0)
    const sweeps = membership.members().flatMap(({ sweepMs }) => sweepMs ?? [])
    return answerOf({
      application: caller.application.name,
      current: sum('current'),
      since: iso(Math.max(...all.map(({ since }) => since))),
      peak: Math.max(sum('peak'), sum('current')),
      created: sum('created'),
      invalidated: sum('invalidated'),
      expired: sum('expired'),
      rejected: sum('rejected'),
      resident: sum('resident'),
      passivated: sum('passivated'),
      hasPrincipals: all.some(({ hasPrincipals }) => hasPrincipals),
      sweepMs: sweeps.length > 0 ? Math.max(...sweeps) : null,
    } satisfies Stats)
  }
  return { run }
}

/** Each holder has its own counters. Uses those with the oldest `since`, so that every node gives the same answer. */
async function fromEveryHolder(
  partitions: Parts['partitions'],
  caller: Caller,
  call: Call,
  reading: StatsQuery,
): Promise<PartitionStats[]> {
  // Fail before resetting anything if some partition has no holder.
  if (reading.reset) await partitions.runAll(settle, caller, call, { consistency: 'local' })
  return Promise.all(
    partitions.all.map(async (index) => {
      const all = await partitions.runOnEachHolder(readStats, index, caller, call, reading)
      const longest = all.reduce((a, b) => (b.since < a.since ? b : a))
      return { ...longest, rejected: all.reduce((total, { rejected }) => total + rejected, 0) }
    }),
  )
}

export const readStats: Procedure<StatsQuery, PartitionStats> = {
  name: 'readStats',
  async run({ parts: { runtime, statistics }, partition, caller, call }, { consistency, reset }) {
    const { name } = caller.application
    await partition.settle(consistency, call)
    const current = await countLive(partition.table, name, runtime.now())
    const principals = principalsOf(partition.table, name)
    const hasPrincipals = !(await principals.next().finally(() => principals.return(undefined))).done
    const counts = statistics.of(name, partition)
    if (reset) statistics.reset(name, partition)
    const resident = statistics.resident(name, partition)
    return { ...counts, current, resident, hasPrincipals, passivated: partition.countOf(name, 'passivated') }
  },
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
