import { SojournError, type Progress } from '#contract'

/** What a call of many commits tells its caller when it fails part of the way. */
export interface Unfinished {
  advice: string
  progress?: Progress
}

/** A call that could not be finished. Its code depends on nothing but whether it had sent a commit. */
export class CallFailure extends SojournError {
  constructor(
    readonly why: string,
    sent: boolean,
    unfinished?: Unfinished,
  ) {
    const outcome = sent
      ? 'The change may or may not apply: repeat it with the same command id'
      : 'Nothing was changed'
    const { advice = outcome, progress } = unfinished ?? {}
    super(sent ? 'OUTCOME_UNKNOWN' : 'UNAVAILABLE', `${why}. ${advice}`, { progress })
  }
}

/** One caller's wait for an answer. Whatever works on it gives up soon after it is over. */
export class Call {
  /** Its deadline has passed, or it has been answered. */
  over = false
  /** A commit of its own may have reached the log. */
  sent = false
  /** How many holders have been asked to write for it, and have not answered. */
  writesForwarded = 0
  /** The size of the rows that it has gathered for a page. */
  rowBytes = 0
  /** What it last had to wait for, to tell the caller if time runs out. */
  obstacle = 'no answer came from the log'
  unfinished?: () => Unfinished
  /** Gives back what the work holds, once that has let go of the call. */
  onRelease?: () => void

  /** The deadline is on the clock of `performance.now`. */
  constructor(public deadline: number) {}

  get remainingMs(): number {
    return this.deadline - performance.now()
  }

  failure(why = `the deadline passed: ${this.obstacle}`): SojournError {
    return new CallFailure(why, this.sent || this.writesForwarded > 0, this.unfinished?.())
  }

  assertOpen(): void {
    if (this.over) throw this.failure()
  }

  /** Brings the deadline forward if the caller's connection ends during the work. */
  async whileConnected<T>(gone: AbortSignal | undefined, work: Promise<T>, graceMs = 0): Promise<T> {
    const hurry = (): void => void (this.deadline = Math.min(this.deadline, performance.now() + graceMs))
    gone?.addEventListener('abort', hurry)
    return work.finally(() => gone?.removeEventListener('abort', hurry))
  }
}

/** Where a result goes. It does the job of a promise, of which every call would otherwise cost several. */
export interface Reply<T> {
  resolve(answer: T): void
  reject(error: unknown): void
}

export interface Job<T> {
  /** Either gives a promise, or answers once through `reply`. It may throw instead. */
  run(call: Call, reply: Reply<T>): Promise<T> | void
  /** What it holds in memory meanwhile, if that is more than a little. */
  bytes?: number
}

/** Runs a job for code that awaits it. */
export function resultOf<T>(job: Job<T>, call: Call): Promise<T> {
  return new Promise((resolve, reject) => void job.run(call, { resolve, reject })?.then(resolve, reject))
}

export function replyWith<T>(reply: Reply<T>, result: Promise<T>): void {
  result.then(
    (answer) => reply.resolve(answer),
    (error) => reply.reject(error),
  )
}
