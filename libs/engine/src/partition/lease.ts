import { sleep, within } from '#async'
import { barrierRecord } from '#codec'
import { randomToken } from '#contract'
import { HOLDER_LENGTH, LEASE_MS } from '#projections'
import type { Runtime } from '../runtime.js'

const RENEW_MS = 0.4 * LEASE_MS
/** After so many renewals with no read in between, the lease is given up. */
const IDLE_RENEWALS = 6
/** Writers wait for every holder, so a node gives up its lease when a renewal is this slow, until one is much quicker. */
const SLOW_MS = LEASE_MS / 2
const QUICK_MS = LEASE_MS / 4

/** A suspended machine's stopwatch can stand still, and a wall clock can be set back, so a lease goes by both. */
export interface Moment {
  stopwatch: number
  wall: number
}

/** One unbroken spell of holding the lease. It has a name of its own, so no late record of one can affect the next. */
export interface Term {
  readonly holder: string
  readonly ended: AbortController
  records: number
  wasRead: boolean
  /** When the newest lease record that has been read back was sent. */
  since?: Moment
}

/**
 * This node's lease on one partition. While it is held, nobody shows a commit that this node may lack, so the node can
 * answer `fresh` reads from its table. `LeaseHolders` is the other half: what everybody does for the holders.
 */
export class Lease {
  term?: Term

  private isLagging = false
  private isClosed = false
  private released?: Promise<unknown>

  constructor(
    private readonly runtime: Runtime,
    private readonly partition: number,
    /** Appends a barrier, which renews the lease, and says whether it was read back. */
    private readonly renew: () => Promise<boolean>,
  ) {}

  get isHeld(): boolean {
    const since = this.term?.since
    return since !== undefined && this.elapsedMs(since) < LEASE_MS
  }

  now(): Moment {
    return { stopwatch: this.runtime.stopwatch(), wall: this.runtime.clock.source.wall() }
  }

  /** Called for each read that the lease serves or could serve. It is taken and renewed while such reads arrive. */
  want(): void {
    if (this.term) this.term.wasRead = true
    else if (!this.isLagging && !this.isClosed) void this.keep()
  }

  /** The id of this node's next commit or barrier, which tells the others whose it is. */
  nextId(): string {
    const { term } = this
    return term ? term.holder + (term.records++).toString(36) : randomToken(12)
  }

  /** The lease counts from the send, which is before anybody else can have folded the record. */
  readBack(term: Term | undefined, sentAt: Moment): void {
    if (term) term.since = sentAt
    if (this.runtime.stopwatch() - sentAt.stopwatch < QUICK_MS) this.isLagging = false
  }

  /** Stops answering from the table, and then tells the others. If that record is lost, the lease runs out for them. */
  giveUp(): void {
    const { term, runtime } = this
    if (!term) return
    const release = barrierRecord(this.nextId(), runtime.now())
    this.term = undefined
    term.ended.abort()
    if (!runtime.clock.doubt)
      this.released = runtime.source.events.append(this.partition, [release]).catch(() => {})
  }

  /** Gives the lease up for good, so that a clean stop makes nobody wait. */
  async close(): Promise<void> {
    this.isClosed = true
    this.giveUp()
    if (this.released) await within(SLOW_MS, this.released)
  }

  private elapsedMs(since: Moment): number {
    const { stopwatch, wall } = this.now()
    return Math.max(stopwatch - since.stopwatch, wall - since.wall)
  }

  private async keep(): Promise<void> {
    const holder = randomToken().slice(0, HOLDER_LENGTH)
    const term: Term = (this.term = { holder, ended: new AbortController(), records: 0, wasRead: false })
    for (let idle = 0; this.term === term && idle < IDLE_RENEWALS; idle = term.wasRead ? 0 : idle + 1) {
      term.wasRead = false
      if (!(await within(SLOW_MS, this.renew()))) {
        this.isLagging = true
        break
      }
      await sleep(RENEW_MS, term.ended.signal)
    }
    if (this.term === term) this.giveUp()
  }
}
