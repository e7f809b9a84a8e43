import { Rounds } from '#async'
import { barrierRecord } from '#codec'
import type { Consistency } from '#contract'
import type { Commit } from '#domain'
import { holderOf, LEASE_MS, type Follower } from '#projections'
import type { Call } from '../calls/call.js'
import type { Runtime } from '../runtime.js'
import { Lease } from './lease.js'
import type { Publisher } from './publisher.js'

/** What an answer that appends nothing must pass: a live table, a sound clock, and the lease or a barrier record. */
export class Barrier {
  readonly lease: Lease

  private wantedUntil = 0
  private readonly appends = new Rounds(() => this.appendAndReadBack())

  /** `isWriting` says whether this node has a commit in flight for the session, or without a handle for any. */
  constructor(
    private readonly runtime: Runtime,
    private readonly partition: number,
    private readonly follower: Follower,
    private readonly publisher: Publisher,
    private readonly isWriting: (handle?: string) => boolean,
  ) {
    this.lease = new Lease(runtime, partition, () => this.append(performance.now() + LEASE_MS))
  }

  /** How long ago the table was last known to be up to date. */
  get ageMs(): number {
    if (this.runtime.source.log.exclusive) return 0
    return performance.now() - this.publisher.confirmedAt
  }

  /** Why the last append failed, until one is read back. */
  get failure(): Error | undefined {
    return this.publisher.failure
  }

  get isStalled(): boolean {
    return this.publisher.isStalled
  }

  /** Whether the table may be used at all: it is up to date, and the clock that judges its deadlines is sound. */
  get isOpen(): boolean {
    return this.follower.isLive && !this.runtime.clock.doubt
  }

  /** Whether a `local` read may be answered. */
  get isRecent(): boolean {
    return this.isOpen && this.ageMs <= this.runtime.settings.maxStaleSeconds * 1000
  }

  /** Whether a read of one session, or without a handle of the whole partition, can be answered from the table now. */
  isMet(consistency: Consistency, handle?: string): boolean {
    // On the embedded log this node is the only writer, and acknowledges only what it has folded.
    if (this.runtime.source.log.exclusive) return this.follower.isLive
    if (consistency === 'local' && this.isRecent) return true
    // The others take a holder to have its own commits, so the lease does not cover what this node is still writing.
    return consistency !== 'strict' && this.isOpen && this.lease.isHeld && !this.isWriting(handle)
  }

  /** Unless the table is known to be recent enough, appends a record and reads it back. Tries until the call is over. */
  pass(consistency: Consistency, call: Call, handle?: string): Promise<void> {
    return call.retry(async () => {
      if (!this.isOpen) await this.whenLive(call)
      if (this.isMet(consistency, handle)) return
      call.obstacle = this.publisher.obstacle
      if (!(await this.append(call.deadline))) throw this.failure ?? new Error('a barrier was not read back')
    })
  }

  /** Only reads of single sessions ask for the lease, so that a search or a listener does not make a second holder. */
  wantLease(): void {
    if (!this.runtime.source.log.exclusive && this.isOpen) this.lease.want()
  }

  /** Tells those who wait for this node's lease that it has folded a commit of theirs. */
  confirm({ commitId }: Commit): void {
    const { term } = this.lease
    if (term && term.holder !== holderOf(commitId)) void this.append(performance.now() + LEASE_MS)
  }

  async whenLive(call: Call): Promise<void> {
    const { follower, runtime } = this
    await call.until(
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

  /** One barrier is in flight at a time. Callers share the next, which is sent after they have all arrived. */
  private append(wantedUntil: number): Promise<boolean> {
    this.wantedUntil = Math.max(this.wantedUntil, wantedUntil)
    return this.appends.join()
  }

  private async appendAndReadBack(): Promise<boolean> {
    const { lease, follower, runtime } = this
    const { term } = lease
    // A copy that is sent after its term has ended would make the others wait for a lease that nobody holds.
    const isWanted = (needsResend = false): boolean =>
      performance.now() < this.wantedUntil && this.isOpen && !(needsResend && term && term !== lease.term)
    if (!isWanted()) return false
    const commitId = lease.nextId()
    const record = barrierRecord(commitId, runtime.now(), term && { leaseMs: LEASE_MS, basis: follower.next })
    const sentAt = lease.now()
    if ((await this.publisher.publish(commitId, record, isWanted)) !== 'won') return false
    lease.readBack(term, sentAt)
    runtime.metrics.barrierSeconds.observe((runtime.stopwatch() - sentAt.stopwatch) / 1000)
    return true
  }
}
