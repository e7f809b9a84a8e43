import { setMaxListeners } from 'node:events'
import { sleep } from '#async'
import {
  PeriodicTasks,
  Forwarder,
  logReloaders,
  Partitions,
  Membership,
  Scavenger,
  SCAVENGER_FOLDER,
  SESSIONS_TABLE,
  Replica,
  reportReplica,
  startClock,
  whenReady,
  openRuntime,
  type Addresses,
  type Status,
  type RuntimeOptions,
  type Runtime,
} from '#engine'
import type { GroupMember, Assignment } from '#log'
import { upTo, closeResources, eraseUnusedTables } from '#projections'
import type { Reloaders, Settings } from '#settings'
import { NodeCoverage } from './node-coverage.js'

const COMMIT_MS = 5000
const CLOCK_MS = 500

/** A standalone scavenger. A consumer group assigns its partitions, but it reads from its own checkpoints. */
export class ScavengerNode {
  readonly reloaders: Reloaders

  private group?: GroupMember
  private readonly stopping = new AbortController()
  private readonly running: Promise<void>
  private readonly membership: Membership
  private readonly forwarder: Forwarder
  private current?: { assignment: Assignment; replica: Replica; scavenger: Scavenger }
  private addresses: Addresses = {}
  private closing?: Promise<void>

  static async open(settings: Settings, environment: RuntimeOptions): Promise<ScavengerNode> {
    return new ScavengerNode(await openRuntime(settings, SCAVENGER_FOLDER, environment))
  }

  private constructor(private readonly runtime: Runtime) {
    this.reloaders = logReloaders(runtime)
    this.membership = new Membership(runtime, [
      () => ({
        role: 'scavenger',
        state: this.status().state,
        lag: this.current?.replica.lag ?? 0,
        partitions: [...(this.current?.assignment.partitions ?? [])],
        hasLostRecords: this.current?.replica.hasLostRecords ?? false,
        sweepMs: this.current?.scavenger.sweepMs ?? null,
        ...this.addresses,
      }),
    ])
    this.forwarder = new Forwarder(runtime, this.membership)
    reportReplica(runtime, () => this.current?.replica)
    this.membership.start()
    void startClock(runtime, this.stopping.signal)
    this.running = this.run()
  }

  /** The registry to which the HTTP server adds its own metrics. */
  get instruments(): Runtime['metrics'] {
    return this.runtime.metrics
  }

  ready(): Promise<void> {
    return whenReady(() => this.status())
  }

  status(): Status {
    if (this.closing) return { ready: false, state: 'stopped', partitions: [] }
    return (
      this.current?.replica.status() ?? {
        ready: false,
        state: 'connecting',
        problem: this.runtime.clock.doubt?.why ?? this.group?.problem?.message,
        partitions: [],
      }
    )
  }

  metrics(): Promise<string> {
    return this.runtime.metrics.registry.metrics()
  }

  announce(addresses: Addresses): void {
    this.addresses = addresses
  }

  close(): Promise<void> {
    this.stopping.abort()
    return (this.closing ??= Promise.all([this.running, this.membership.close()]).then(() => {
      this.forwarder.close()
      return closeResources(this.runtime)
    }))
  }

  /** Is in the group only while its clock is sound, so that other scavengers get its partitions meanwhile. */
  private async run(): Promise<void> {
    const { clock, source } = this.runtime
    const { signal } = this.stopping
    const options = { group: 'scavengers', topic: source.events, partitions: source.partitions }
    for (; !signal.aborted; await sleep(this.group ? CLOCK_MS : CLOCK_MS / 10, signal)) {
      if (clock.doubt) {
        await this.group?.leave()
        this.group = undefined
      } else this.group ??= source.log.join({ ...options, work: (assignment) => this.work(assignment) })
    }
    await this.group?.leave()
  }

  private async work(assignment: Assignment): Promise<void> {
    const { runtime, forwarder } = this
    const coverage = new NodeCoverage(runtime, forwarder, assignment.partitions, assignment.signal)
    for (let isComplete = await coverage.isComplete(); !assignment.signal.aborted; isComplete = !isComplete) {
      const changed = new AbortController()
      void coverage.untilChanged(isComplete).then(() => changed.abort())
      await this.sweep(
        assignment,
        isComplete ? assignment.partitions : upTo(runtime.source.partitions),
        changed.signal,
      )
    }
  }

  private async sweep(
    assignment: Assignment,
    followed: readonly number[],
    signal: AbortSignal,
  ): Promise<void> {
    const { runtime } = this
    setMaxListeners(0, signal)
    const replica = new Replica(runtime, followed, true)
    const owned = replica.partitions.filter(({ index }) => assignment.partitions.includes(index))
    const scavenger = new Scavenger(new Partitions(runtime, replica, this.forwarder, undefined), owned)
    this.current = { assignment, replica, scavenger }
    runtime.logger.info({ partitions: assignment.partitions }, 'sweeping these partitions')
    if (followed.length > owned.length)
      runtime.logger.info(
        {},
        'following every partition for sessionsPerPrincipal, as no nodes can be asked instead',
      )

    const tasks = new PeriodicTasks(runtime.logger, signal)
    // The committed offsets are only for standard Kafka lag dashboards. The scavenger never reads them.
    const report = (): Promise<void> =>
      assignment.commit(new Map(owned.map(({ index, follower }) => [index, follower.next])))
    try {
      await Promise.all([
        scavenger.run(signal),
        eraseUnusedTables(runtime, SESSIONS_TABLE, followed, signal),
        owned.length > 0 && tasks.every(COMMIT_MS, "commit the group's offsets", report),
      ])
    } finally {
      this.current = undefined
      await replica.close()
    }
  }
}
