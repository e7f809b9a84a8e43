import { IndexedSet, sleep } from '#async'
import { DEFAULT_TIMEOUT_MS } from '#contract'
import type { Timings } from '#metrics'
import type { Application } from './applications.js'
import type { CallQuota } from './call-quota.js'
import { Call, replyWith, type Job, type Reply } from './call.js'

/** For the calls of applications. The node's own work needs none of it. */
export interface CallsOptions {
  quota?: CallQuota
  /** Given the error of a job that fails. It may run the job again, or rejects with what the caller is to be told. */
  recover?<T>(this: void, error: unknown, call: Call, job: Job<T>): Promise<T>
  /** Told of each error that a caller is given. */
  onFailure?(this: void, error: unknown): void
}

const TICK_MS = 10

/** The calls in flight. It keeps them within the quota, and holds all their deadlines with one timer. */
export class Calls {
  private readonly unanswered = new IndexedSet<Running<unknown>>()
  /** Counts until the job has let go of a call, which can be after its deadline. */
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
   * For the node's own work, which the quota never refuses. With an `application`, it goes on with a call that the
   * quota has accepted, and counts against the quota for as long as it runs.
   */
  run<T>(timeoutMs: number, run: Job<T>['run'], application?: Application): Promise<T> {
    return new Promise((resolve, reject) =>
      this.begin(new Running(this, timeoutMs, { run }, { resolve, reject }, application, undefined)),
    )
  }

  /** `reply` is told once: of the job's result, or of the deadline if that comes first. */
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

  /** Takes no more calls, and gives those in flight the default deadline at most. */
  async finish(): Promise<void> {
    this.closed = true
    const until = performance.now() + DEFAULT_TIMEOUT_MS
    while (this.unanswered.size > 0 && performance.now() < until) await sleep(TICK_MS)
    this.close()
  }

  /** Fails what is in flight, and all that comes later. */
  close(): void {
    this.closed = true
    for (const call of this.unanswered.all()) this.fail(call, call.failure('the node is closing'))
    this.tick()
  }

  /** The job has let go of its call. A call that has passed its deadline has been answered already. */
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

  /** Says whether the caller was still waiting. */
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

/** A call with what `Calls` keeps about it. It is also the reply that its job is given. */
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
