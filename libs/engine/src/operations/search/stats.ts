import type { Consistency, Request, Stats } from '#contract'
import { countLive, principalsOf } from '#projections'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import { settle } from '../../cluster/procedure.js'
import { hasShares } from '../../cluster/shares.js'
import { iso } from '../../iso.js'
import type { Parts, NodeProcedure } from '../../parts.js'
import { answerOf, type Answer, type Work } from '../operation.js'
import type { Counters } from './stats-collector.js'

interface StatsQuery {
  consistency: Consistency
  reset?: boolean
}

type PartitionStats = Counters & Pick<Stats, 'current' | 'resident' | 'passivated' | 'hasPrincipals'>

export function stats(
  { runtime, partitions, membership }: Parts,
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

export const readStats: NodeProcedure<StatsQuery, PartitionStats> = {
  name: 'readStats',
  async run({ parts: { runtime, statistics }, partition, caller, call }, { consistency, reset }) {
    const { name } = caller.application
    await partition.barrier.pass(consistency, call)
    const current = await countLive(partition.table, name, runtime.now())
    const principals = principalsOf(partition.table, name)
    const hasPrincipals = !(await principals.next().finally(() => principals.return(undefined))).done
    const counts = statistics.of(name, partition)
    if (reset) statistics.reset(name, partition)
    const resident = statistics.resident(name, partition)
    return { ...counts, current, resident, hasPrincipals, passivated: partition.countOf(name, 'passivated') }
  },
}
