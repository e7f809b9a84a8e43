import { IndexedSet, sleep } from '#async'
import { DEFAULT_TIMEOUT_MS } from '#contract'
import type { Timings } from '#metrics'
import type { Application } from '../admission/applications.js'
import type { CallQuota } from '../admission/call-quota.js'
import { Call, replyWith, type Job, type Reply } from './call.js'

/** Only for applications' calls. The node's background work needs none of these options. */
export interface CallsOptions {
  quota?: CallQuota
  /** Called when a job fails. It either retries the job, or rejects with the error to report to the caller. */
  recover?<T>(this: void, error: unknown, call: Call, job: Job<T>): Promise<T>
  /** Called with each error that is reported to a caller. */
  onFailure?(this: void, error: unknown): void
}

const TICK_MS = 10

/** Tracks the calls in flight: enforces the quota, and checks all their deadlines with a single timer. */
export class Calls {
  private readonly unanswered = new IndexedSet<Running<unknown>>()
  /** The number of unfinished jobs, including those whose call has already timed out. */
  private running = 0
  private timer?: NodeJS.Timeout
  private closed = false

  constructor(readonly options: CallsOptions = {}) {}

  get isOpen(): boolean {
    return !this.closed
  }

  get size(): number {
    return this.running
  }

  /**
   * Runs the node's own work, which the quota never refuses. Pass `application` if the work continues a call that the
   * quota has accepted: it then counts against that application's quota while it runs.
   */
  run<T>(timeoutMs: number, run: Job<T>['run'], application?: Application): Promise<T> {
    return new Promise((resolve, reject) =>
      this.begin(new Running(this, timeoutMs, { run }, { resolve, reject }, application, undefined)),
    )
  }

  /** Settles `reply` exactly once: with the job's result, or with a failure if the deadline comes first. */
  start<T>(
    timeoutMs: number,
    job: Job<T>,
    reply: Reply<T>,
    application: Application,
    timings: Timings,
  ): void {
    const call = new Running(this, timeoutMs, job, reply, application, timings)
    const refusal = this.options.quota?.refusal(application, call.bytes)
    if (refusal) this.fail(call, call.failure(refusal))
    else this.begin(call)
  }

  /** Refuses new calls, and waits up to the default timeout for those in flight. */
  async finish(): Promise<void> {
    this.closed = true
    const until = performance.now() + DEFAULT_TIMEOUT_MS
    while (this.unanswered.size > 0 && performance.now() < until) await sleep(TICK_MS)
    this.close()
  }

  /** Fails the calls in flight and all later calls. */
  close(): void {
    this.closed = true
    for (const call of this.unanswered.all()) this.fail(call, call.failure('the node is closing'))
    this.tick()
  }

  /** Called when a job finishes. Frees its quota, and answers the call unless it has already timed out. */
  release<T>(call: Running<T>, outcome: { answer: T } | { error: unknown }): void {
    this.running--
    call.onRelease?.()
    if (call.application) this.options.quota?.release(call.application, call.bytes)
    if ('error' in outcome) this.fail(call, outcome.error)
    else if (this.end(call)) call.reply.resolve(outcome.answer)
  }

  private begin<T>(call: Running<T>): void {
    if (this.closed) return this.fail(call, call.failure('the node is closed'))
    this.running++
    if (call.application) this.options.quota?.take(call.application, call.bytes)
    this.unanswered.add(call)
    this.timer ??= setInterval(() => this.tick(), TICK_MS)
    try {
      const result = call.job.run(call, call)
      if (result) replyWith(call, result)
    } catch (error) {
      call.reject(error)
    }
  }

  private fail(call: Running<unknown>, error: unknown): void {
    if (!this.end(call)) return
    this.options.onFailure?.(error)
    call.reply.reject(error)
  }

  /** Marks the call as over. Returns false if it already was. */
  private end(call: Running<unknown>): boolean {
    if (call.over) return false
    call.over = true
    call.timings?.since(call.startedAt)
    this.unanswered.remove(call)
    return true
  }

  private tick(): void {
    const now = performance.now()
    for (const call of this.unanswered.all()) if (now >= call.deadline) this.fail(call, call.failure())
    if (this.unanswered.size > 0) return
    clearInterval(this.timer)
    this.timer = undefined
  }
}

/** A `Call` plus the bookkeeping of `Calls`. It also serves as the `Reply` that is passed to its job. */
class Running<T> extends Call implements Reply<T> {
  setIndex = -1
  readonly bytes: number

  constructor(
    private readonly calls: Calls,
    timeoutMs: number,
    readonly job: Job<T>,
    readonly reply: Reply<T>,
    readonly application: Application | undefined,
    readonly timings: Timings | undefined,
    readonly startedAt = performance.now(),
  ) {
    super(startedAt + timeoutMs)
    this.bytes = job.bytes ?? 0
  }

  resolve(answer: T): void {
    this.calls.release(this, { answer })
  }

  reject(error: unknown): void {
    const { recover } = this.calls.options
    const fail = (error: unknown): void => this.calls.release(this, { error })
    if (recover) recover(error, this, this.job).then((answer) => this.resolve(answer), fail)
    else fail(error)
  }
}
