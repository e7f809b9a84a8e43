import { backOffMs, messageOf, sleep, until } from '#async'
import { SojournError, type Progress } from '#contract'

/** What a call that makes many commits reports to its caller when it fails partway. */
export interface Unfinished {
  advice: string
  progress?: Progress
}

/** A call that could not finish: `OUTCOME_UNKNOWN` if it may have sent a commit, otherwise `UNAVAILABLE`. */
export class CallFailure extends SojournError {
  constructor(
    readonly why: string,
    sent: boolean,
    unfinished?: Unfinished,
    noHolder?: true,
  ) {
    const outcome = sent
      ? 'The change may or may not apply: repeat it with the same command id'
      : 'Nothing was changed'
    const { advice = outcome, progress } = unfinished ?? {}
    super(sent ? 'OUTCOME_UNKNOWN' : 'UNAVAILABLE', `${why}. ${advice}`, { progress, noHolder })
  }
}

/** The state of one call in flight. Code that works on the call must stop soon after `over` is set. */
export class Call {
  /** `Calls` sets this when the deadline has passed, or the call has been answered. */
  over = false
  /** A commit for this call may have reached the log. */
  sent = false
  /** How many of this call's writes were forwarded to a holder and are still unanswered. */
  writesForwarded = 0
  /** The size of the rows that the call has gathered for a page. */
  rowBytes = 0
  /** What the call last waited for. It goes into the error message if the deadline passes. */
  obstacle: string | (() => string) = 'no answer came from the log'
  unfinished?: () => Unfinished
  /** Frees the call's resources. Runs when its work finishes, which can be after the deadline. */
  onRelease?: () => void

  /** The deadline is on the clock of `performance.now`. */
  constructor(public deadline: number) {}

  get remainingMs(): number {
    return this.deadline - performance.now()
  }

  failure(why?: string, noHolder?: true): SojournError {
    why ??= `the deadline passed: ${typeof this.obstacle === 'string' ? this.obstacle : this.obstacle()}`
    return new CallFailure(why, this.sent || this.writesForwarded > 0, this.unfinished?.(), noHolder)
  }

  /** The failure of a call that needs a partition which no node is known to serve. */
  noHolder(why: string): SojournError {
    return this.failure(why, true)
  }

  assertOpen(): void {
    if (this.over) throw this.failure()
  }

  /** Waits until it finds something, or throws at the deadline. `why` says what is in the way, or throws if waiting is of no use. */
  async until<T>(find: () => T | false | undefined, why: () => string): Promise<T> {
    let found: T | false | undefined
    await until(() => {
      found = find()
      if (!found) this.obstacle = why()
      return found || this.over
    })
    this.assertOpen()
    return found as T
  }

  /** Tries until an attempt succeeds, or throws at the deadline. `why` describes an error, or throws it if it is final. */
  async retry<T>(attempt: () => Promise<T>, why: (error: unknown) => string = logOutOfReach): Promise<T> {
    for (let failures = 1; ; await sleep(backOffMs(failures++, 10, 200))) {
      this.assertOpen()
      try {
        return await attempt()
      } catch (error) {
        this.obstacle = why(error)
      }
    }
  }

  /** Brings the deadline forward if the caller's connection ends during the work. */
  async whileConnected<T>(gone: AbortSignal | undefined, work: Promise<T>, graceMs = 0): Promise<T> {
    const hurry = (): void => void (this.deadline = Math.min(this.deadline, performance.now() + graceMs))
    if (gone?.aborted) hurry()
    gone?.addEventListener('abort', hurry)
    return work.finally(() => gone?.removeEventListener('abort', hurry))
  }
}

export function logOutOfReach(error: unknown): string {
  if (error instanceof SojournError) throw error
  return `the log is out of reach (${messageOf(error)})`
}
