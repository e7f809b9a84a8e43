import { messageOf, Rounds, sleep } from '#async'
import { barrierRecord } from '#codec'
import { randomToken, type Consistency } from '#contract'
import type { Follower, SessionLog } from '#projections'
import type { Call, Reply } from '../calls/call.js'
import type { Clock } from '../clock/clock.js'
import type { Publisher } from './publisher.js'

/** After reading back a record of its own, a node trusts the end offset that the broker reports for this long. */
const LEASE_MS = 5000
const RETRY_MS = 50

export interface BarrierOptions {
  source: SessionLog
  partition: number
  maxStaleMs: number
  clock: Clock
  /** Called once per barrier, however many callers shared it. */
  onPassed(seconds: number): void
}

interface EndRequest {
  end: Promise<number>
  passed: Promise<boolean>
  /** Like `passed`, but resolves to false instead of rejecting. */
  tried: Promise<boolean>
}

/** Makes sure that a partition's table is recent enough for an answer that appends nothing. */
export class Barrier {
  /** The send time of the latest end-offset request whose offset the fold has reached. */
  private reachedAt = -Infinity
  private wantedUntil = 0
  private request?: EndRequest
  private readonly appends = new Rounds(() => this.appendAndReadBack())

  constructor(
    private readonly follower: Follower,
    private readonly publisher: Publisher,
    private readonly options: BarrierOptions,
  ) {}

  /** How long ago the table was last known to be up to date. */
  get ageMs(): number {
    if (this.options.source.log.exclusive) return 0
    return performance.now() - Math.max(this.reachedAt, this.publisher.confirmedAt)
  }

  /** Why the last append failed, until one is read back. */
  get failure(): Error | undefined {
    return this.publisher.failure
  }

  /** Whether the table may be used at all: it is up to date, and the clock that judges its deadlines is sound. */
  get isOpen(): boolean {
    return this.follower.isLive && !this.options.clock.doubt
  }

  /** Whether a `local` read may be answered. */
  get isRecent(): boolean {
    return this.isOpen && this.ageMs <= this.options.maxStaleMs
  }

  /**
   * Whether a read at this consistency can be answered without waiting. On the embedded log the node is the only
   * writer, and acknowledges only what it has folded, so a live table meets every consistency level.
   */
  isMet(consistency: Consistency): boolean {
    return this.options.source.log.exclusive ? this.follower.isLive : consistency === 'local' && this.isRecent
  }

  /**
   * Runs `next` after the barrier, and rejects `reply` if either fails. For `fresh`, one end-offset request is usually
   * enough, and the callers that share that request then also share one promise.
   */
  passThen(consistency: 'fresh' | 'strict', call: Call, reply: Reply<never>, next: () => void): void {
    const proceed = (hasPassed: boolean): void => {
      try {
        if (hasPassed) return next()
        this.pass(consistency, call)
          .then(next)
          .catch((error) => reply.reject(error))
      } catch (error) {
        reply.reject(error)
      }
    }
    const mayAsk = this.isOpen && !this.options.source.log.exclusive && this.isLeased()
    if (consistency === 'fresh' && mayAsk) void this.askForEnd().tried.then(proceed)
    else proceed(false)
  }

  /** Keeps trying until the call is over. */
  async pass(consistency: Consistency, call: Call): Promise<void> {
    while (!this.isMet(consistency)) {
      if (!this.isOpen) {
        await this.whenLive(call)
        continue
      }
      try {
        // A deposed Kafka leader can report a stale end offset, but cannot commit a record. So `strict` reads, and any
        // read once the lease has lapsed, append a record and read it back.
        if (consistency !== 'strict' && this.isLeased() && (await this.askForEnd().passed)) return
        this.wantedUntil = Math.max(this.wantedUntil, call.deadline)
        if (await this.appends.join()) return
      } catch (error) {
        call.obstacle = `the log is out of reach (${messageOf(error)})`
      }
      call.assertOpen()
      await sleep(RETRY_MS)
    }
  }

  async whenLive(call: Call): Promise<void> {
    const { follower, options } = this
    while (!this.isOpen) {
      const { doubt } = options.clock
      const { position, target } = follower.progress
      const detail = follower.problem?.message ?? `at ${position} of ${target}`
      call.obstacle =
        doubt && (doubt.isWrong || follower.isLive)
          ? `this process is out of service: ${doubt.why}`
          : `partition ${options.partition} is ${follower.state} (${detail})`
      if (doubt?.isWrong) throw call.failure(call.obstacle)
      if (!doubt && follower.state === 'stopped') throw call.noHolder(call.obstacle)
      call.assertOpen()
      await sleep(RETRY_MS / 5)
    }
  }

  reset(): void {
    this.reachedAt = -Infinity
  }

  private isLeased(): boolean {
    return performance.now() - this.publisher.confirmedAt < LEASE_MS
  }

  /** Concurrent callers get the same promise from `events.end`, and then also share one wait for the fold. */
  private askForEnd(): EndRequest {
    const end = this.options.source.events.end(this.options.partition)
    if (this.request?.end === end) return this.request
    const passed = this.reach(end)
    return (this.request = { end, passed, tried: passed.catch(() => false) })
  }

  private async reach(request: Promise<number>): Promise<boolean> {
    const sentAt = performance.now()
    const end = await request
    if (end > this.follower.next) await this.follower.reach(end)
    if (!this.follower.isLive || !this.isLeased()) return false
    this.reachedAt = Math.max(this.reachedAt, sentAt)
    return this.passed(sentAt)
  }

  private passed(sentAt: number): true {
    this.options.onPassed((performance.now() - sentAt) / 1000)
    return true
  }

  private async appendAndReadBack(): Promise<boolean> {
    const commitId = randomToken(12)
    const isWanted = (): boolean => performance.now() < this.wantedUntil && this.follower.isLive
    if (!isWanted()) return false
    const sentAt = performance.now()
    const record = barrierRecord(commitId, this.options.clock.now())
    const verdict = await new Promise((settle) =>
      this.publisher.publish([{ commitId, record, isWanted, settle }]),
    )
    return verdict === 'won' && this.passed(sentAt)
  }
}
