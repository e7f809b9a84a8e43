import { Rounds } from '#async'
import { barrierRecord } from '#codec'
import { randomToken, type Consistency } from '#contract'
import type { Follower } from '#projections'
import type { Call } from '../calls/call.js'
import type { Runtime } from '../runtime.js'
import type { Publisher } from './publisher.js'

/** After reading back a record of its own, a node trusts the end offset that the broker reports for this long. */
const LEASE_MS = 5000

/** Makes sure that a partition's table is recent enough for an answer that appends nothing. */
export class Barrier {
  /** The send time of the latest end-offset request whose offset the fold has reached. */
  private reachedAt = -Infinity
  private wantedUntil = 0
  private readonly appends = new Rounds(() => this.appendAndReadBack())

  constructor(
    private readonly runtime: Runtime,
    private readonly partition: number,
    private readonly follower: Follower,
    private readonly publisher: Publisher,
  ) {}

  /** How long ago the table was last known to be up to date. */
  get ageMs(): number {
    if (this.runtime.source.log.exclusive) return 0
    return performance.now() - Math.max(this.reachedAt, this.publisher.confirmedAt)
  }

  /** Why the last append failed, until one is read back. */
  get failure(): Error | undefined {
    return this.publisher.failure
  }

  /** Whether the table may be used at all: it is up to date, and the clock that judges its deadlines is sound. */
  get isOpen(): boolean {
    return this.follower.isLive && !this.runtime.clock.doubt
  }

  /** Whether a `local` read may be answered. */
  get isRecent(): boolean {
    return this.isOpen && this.ageMs <= this.runtime.settings.maxStaleSeconds * 1000
  }

  /**
   * Whether a read at this consistency can be answered without waiting. On the embedded log the node is the only
   * writer, and acknowledges only what it has folded, so a live table meets every consistency level.
   */
  isMet(consistency: Consistency): boolean {
    return this.runtime.source.log.exclusive ? this.follower.isLive : consistency === 'local' && this.isRecent
  }

  /** Keeps trying until the call is over. */
  pass(consistency: Consistency, call: Call): Promise<void> {
    return call.retry(async () => {
      if (!this.isOpen) await this.whenLive(call)
      if (this.isMet(consistency)) return
      // A deposed Kafka leader can report a stale end offset, but cannot commit a record. So `strict` reads, and any
      // read once the lease has lapsed, append a record and read it back.
      if (consistency !== 'strict' && this.isLeased() && (await this.reachEnd())) return
      this.wantedUntil = Math.max(this.wantedUntil, call.deadline)
      call.obstacle = this.publisher.obstacle
      if (!(await this.appends.join())) throw this.publisher.failure ?? new Error('a barrier was not read back')
    })
  }

  whenLive(call: Call): Promise<void> {
    const { follower, runtime } = this
    return call.until(
      () => this.isOpen,
      () => {
        const { doubt } = runtime.clock
        const { position, target } = follower.progress
        const detail = follower.problem?.message ?? `at ${position} of ${target}`
        const why =
          doubt && (doubt.isWrong || follower.isLive)
            ? `this process is out of service: ${doubt.why}`
            : `partition ${this.partition} is ${follower.state} (${detail})`
        if (doubt?.isWrong) throw call.failure(why)
        if (!doubt && follower.state === 'stopped') throw call.noHolder(why)
        return why
      },
    )
  }

  reset(): void {
    this.reachedAt = -Infinity
  }

  private isLeased(): boolean {
    return performance.now() - this.publisher.confirmedAt < LEASE_MS
  }

  private async reachEnd(): Promise<boolean> {
    const sentAt = performance.now()
    await this.follower.reach(await this.runtime.source.events.end(this.partition))
    if (!this.follower.isLive || !this.isLeased()) return false
    this.reachedAt = Math.max(this.reachedAt, sentAt)
    return true
  }

  private async appendAndReadBack(): Promise<boolean> {
    const commitId = randomToken(12)
    const isWanted = (): boolean => performance.now() < this.wantedUntil && this.follower.isLive
    if (!isWanted()) return false
    const sentAt = performance.now()
    const record = barrierRecord(commitId, this.runtime.now())
    if ((await this.publisher.publish(commitId, record, isWanted)) !== 'won') return false
    this.runtime.metrics.barrierSeconds.since(sentAt)
    return true
  }
}
