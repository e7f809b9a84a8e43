import { Rounds } from '#async'
import { barrierRecord } from '#codec'
import type { Consistency } from '#contract'
import type { Commit } from '#domain'
import { holderOf, LEASE_MS, type Follower } from '#projections'
import type { Call } from '../calls/call.js'
import type { Runtime } from '../runtime.js'
import type { Gate } from './gate.js'
import { Lease } from './lease.js'
import type { Publisher } from './publisher.js'

/** Rule 3: proves that the table is current, by a barrier record or by the lease that such records renew. */
export class Barrier {
  readonly lease: Lease

  private wantedUntil = 0
  private readonly appends = new Rounds(() => this.appendAndReadBack())

  /** `isWriting` says whether this node has a commit in flight for the session, or without a handle for any. */
  constructor(
    private readonly runtime: Runtime,
    private readonly partition: number,
    private readonly follower: Follower,
    private readonly gate: Gate,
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

  /** Whether a `local` read may be answered. */
  get isRecent(): boolean {
    return this.gate.isOpen && this.ageMs <= this.runtime.settings.maxStaleSeconds * 1000
  }

  /** Whether a read of one session, or without a handle of the whole partition, can be answered from the table now. */
  isMet(consistency: Consistency, handle?: string): boolean {
    // On the embedded log this node is the only writer, and acknowledges only what it has folded.
    if (this.runtime.source.log.exclusive) return this.follower.isLive
    if (consistency === 'local' && this.isRecent) return true
    // The others take a holder to have its own commits, so the lease does not cover what this node is still writing.
    return consistency !== 'strict' && this.gate.isOpen && this.lease.isHeld && !this.isWriting(handle)
  }

  /** Unless the table is known to be recent enough, appends a record and reads it back. Tries until the call is over. */
  pass(consistency: Consistency, call: Call, handle?: string): Promise<void> {
    return call.retry(async () => {
      if (!this.gate.isOpen) await this.gate.whenOpen(call)
      if (this.isMet(consistency, handle)) return
      call.obstacle = this.publisher.obstacle
      if (!(await this.append(call.deadline))) throw this.failure ?? new Error('a barrier was not read back')
    })
  }

  /** Only reads of single sessions ask for the lease, so that a search or a listener does not make a second holder. */
  wantLease(): void {
    if (!this.runtime.source.log.exclusive && this.gate.isOpen) this.lease.want()
  }

  /** Tells those who wait for this node's lease that it has folded a commit of theirs. */
  confirm({ commitId }: Commit): void {
    const { term } = this.lease
    if (term && term.holder !== holderOf(commitId)) void this.append(performance.now() + LEASE_MS)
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
      performance.now() < this.wantedUntil &&
      this.gate.isOpen &&
      !(needsResend && term && term !== lease.term)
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
