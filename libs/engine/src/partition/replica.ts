import { until } from '#async'
import { partitionOf } from '#codec'
import type { Count, Member } from '#contract'
import type { Reader } from '#log'
import type { FollowerState } from '#projections'
import { StartError } from '#settings'
import type { Runtime } from '../runtime.js'
import { Partition } from './partition.js'

export interface Status {
  ready: boolean
  state: Member['state']
  problem?: string
  partitions: { partition: Count; state: FollowerState; position: Count; target: Count }[]
}

/** A replica is in the first of these that some partition is in. One that has stopped leaves the others in service. */
const STATES: FollowerState[] = ['connecting', 'loading', 'catchingUp', 'live', 'stopped']

/** A process's copy of the sessions of the partitions that it holds. */
export class Replica {
  readonly partitions: readonly Partition[]

  private readonly byIndex: (Partition | undefined)[] = []
  private readonly reader: Reader

  constructor(
    private readonly runtime: Runtime,
    indexes: readonly number[],
    /** Whether a scavenger sweeps this replica, as in a node on the embedded log. */
    isSwept = runtime.source.log.exclusive,
  ) {
    this.reader = runtime.source.events.reader()
    this.partitions = indexes.map((index) => new Partition(runtime, index, this.reader, isSwept))
    for (const partition of this.partitions) this.byIndex[partition.index] = partition
  }

  /** Records that are in the log and not yet folded. */
  get lag(): number {
    return this.partitions.reduce((lag, { follower }) => lag + Math.max(0, follower.end - follower.next), 0)
  }

  /** Whether the log has stopped answering this process, in some partition. Another replica may do better. */
  get isStalled(): boolean {
    return this.partitions.some(({ barrier, gate }) => barrier.isStalled && gate.isOpen)
  }

  get hasLostRecords(): boolean {
    return this.partitions.some(({ follower }) => follower.hasLostRecords)
  }

  /** The partitions that have not stopped. */
  get served(): number[] {
    return this.partitions.filter(({ follower }) => follower.state !== 'stopped').map(({ index }) => index)
  }

  at(index: number): Partition | undefined {
    return this.byIndex[index]
  }

  /** Returns the session's partition, which this process must hold. */
  of(handle: string): Partition {
    return this.byIndex[partitionOf(handle, this.runtime.source.partitions)]!
  }

  status(): Status {
    const partitions = this.partitions.map(({ index, follower }) => ({
      partition: index,
      state: follower.state,
      ...follower.progress,
    }))
    const state = STATES.find((worst) => partitions.some((partition) => partition.state === worst)) ?? 'live'
    const troubled = this.partitions
      .filter(({ follower }) => follower.problem)
      .map(({ follower }) => follower)
    const problem = (troubled.find((follower) => follower.state === 'stopped') ?? troubled[0])?.problem
      ?.message
    const { doubt } = this.runtime.clock
    if (doubt && (state === 'live' || (doubt.isWrong && state !== 'stopped')))
      return { ready: false, state: 'connecting', problem: doubt.why, partitions }
    // The embedded log has no failover to wait for. While it fails, no write can succeed, so report not ready.
    if (state === 'live' && troubled.some(({ isLive }) => isLive) && this.runtime.source.log.exclusive)
      return { ready: false, state: 'connecting', problem, partitions }
    return { ready: state === 'live', state, problem, partitions }
  }

  async close(): Promise<void> {
    const stopped = Promise.all(this.partitions.map((partition) => partition.stop()))
    await this.reader.close()
    await stopped
  }
}

export async function whenReady(status: () => Status): Promise<void> {
  let last = status()
  await until(() => (last = status()).ready || last.state === 'stopped')
  if (!last.ready) throw new StartError(last.problem ?? 'closed before it was ready')
}

/** Registers the replica's gauges. They call `current` at each scrape, since the replica can be replaced. */
export function reportReplica({ metrics, cache }: Runtime, current: () => Replica | undefined): void {
  const partitions = (): readonly Partition[] => current()?.partitions ?? []
  const total = (count: 'live' | 'passivated'): number =>
    partitions()
      .flatMap(({ follower }) => (follower.isLive ? [...follower.table.counts.values()] : []))
      .reduce((sum, counts) => sum + counts[count], 0)

  metrics.gauge(
    'lag_records',
    'Records that are in the log and not yet folded',
    () =>
      Object.fromEntries(
        partitions().map(({ index, follower }) => [index, Math.max(0, follower.end - follower.next)]),
      ),
    'partition',
  )
  metrics.gauge(
    'partitions',
    'Partitions by state',
    () =>
      Object.fromEntries(
        STATES.map((state) => [
          state,
          partitions().filter(({ follower }) => follower.state === state).length,
        ]),
      ),
    'state',
  )
  metrics.gauge(
    'sessions',
    'Sessions that have not ended, by state',
    () => ({ active: total('live') - total('passivated'), passivated: total('passivated') }),
    'state',
  )
  metrics.gauge('resident_sessions', 'Sessions in memory', () => cache.size)
}
