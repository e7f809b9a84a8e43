import { Calls } from '../calls/calls.js'
import type { Partitions } from '../cluster/partitions.js'
import type { Partition } from '../partition/partition.js'
import { PeriodicTasks } from '../periodic-tasks.js'
import { limitedApplications, LimitRepair } from './limit-repair.js'
import { MisdatedSessions } from './misdated.js'
import { Pace } from './pace.js'
import { Snapshotter } from './snapshotter.js'
import { sweep } from './sweep.js'

const SWEEP_MS = 500
const REPAIR_MS = 2000
const SNAPSHOT_MS = 5000
const ERASURES_MS = 5000
/** If an erasure is listed but not announced within this time, the node that listed it is assumed to have crashed. */
const UNANNOUNCED_MS = 20_000

/** Runs the work that is due even without traffic. Each task has its own loop, so a snapshot delays no expiry. */
export class Scavenger {
  /** The duration of the slowest partition's latest sweep. */
  get sweepMs(): number | null {
    return this.sweeps.size > 0 ? Math.round(Math.max(...this.sweeps.values()) * 10) / 10 : null
  }

  private readonly sweeps = new Map<Partition, number>()
  private readonly pace = new Pace()

  constructor(
    private readonly partitions: Partitions,
    private readonly owned: readonly Partition[] = partitions.replica.partitions,
  ) {}

  async run(signal: AbortSignal): Promise<void> {
    const { partitions, owned } = this
    const { runtime, replica } = partitions
    const calls = new Calls()
    signal.addEventListener('abort', () => calls.close())
    const tasks = new PeriodicTasks(runtime.logger, signal)

    const snapshotters = owned.map(
      (partition) => [partition, new Snapshotter(partition, runtime, calls, signal)] as const,
    )
    const repair = limitedApplications(runtime).length > 0 && new LimitRepair(partitions, owned, calls)

    await Promise.all([
      ...owned.map((partition) =>
        tasks.every(SWEEP_MS, `sweep partition ${partition.index}`, () =>
          this.sweep(partition, calls, signal),
        ),
      ),
      ...owned.map((partition) => {
        const misdated = new MisdatedSessions(partition, runtime)
        return tasks.every(REPAIR_MS, 'expire sessions that a wrong clock dated', () =>
          partition.follower.isLive ? misdated.sweep(calls, signal) : undefined,
        )
      }),
      tasks.every(SNAPSHOT_MS, 'snapshot or trim the log', async () => {
        // Taking one partition at a time bounds memory. A failure in one partition does not stop the others.
        const failures: unknown[] = []
        for (const [{ gate }, snapshotter] of snapshotters) {
          if (gate.isOpen && !signal.aborted)
            await snapshotter.tend().catch((error: unknown) => failures.push(error))
        }
        if (failures.length > 0) throw failures[0]
      }),
      tasks.every(ERASURES_MS, 'tell listeners of an erasure', async () => {
        const until = runtime.clock.believed() - UNANNOUNCED_MS
        for (const { eraser } of owned) await eraser.takeOver(({ erasure }) => erasure.at <= until)
      }),
      repair &&
        tasks.every(REPAIR_MS, 'enforce sessionsPerPrincipal', () =>
          replica.status().ready ? repair.repair(signal) : undefined,
        ),
    ])
  }

  /** Sweeps every owned partition now, in addition to the periodic sweeps of `run`. */
  async sweepNow(calls: Calls, signal: AbortSignal): Promise<void> {
    await Promise.all(this.owned.map((partition) => this.sweep(partition, calls, signal)))
  }

  private async sweep(partition: Partition, calls: Calls, signal: AbortSignal): Promise<void> {
    if (!partition.follower.isLive) return
    const { runtime } = this.partitions
    const start = performance.now()
    await sweep(partition, runtime, { calls, pace: this.pace }, signal)
    const ms = performance.now() - start
    this.sweeps.set(partition, ms)
    runtime.metrics.sweeps.observe(ms / 1000)
  }
}
