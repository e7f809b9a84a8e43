import { deferred, deliver, type Handlers } from '#async'
import type { Delivery, ErasedEvent, MemberEvent, SessionEvent } from '#contract'
import { Backlog } from './backlog.js'
import { logger } from './exceptions.js'
import type { ListenedType, OnSessionEventOptions } from './on-session-event.decorator.js'

export type Event = SessionEvent | ErasedEvent | MemberEvent

/** An `@OnSessionEvent` method. */
export interface Handler extends Pick<OnSessionEventOptions, 'onError'> {
  name: string
  types: Set<ListenedType>
  handle(event: Event, delivery: Delivery): unknown
}

/** What the handlers of one stream share. */
export interface Listening {
  group?: string
  calls: Handlers
  stopping: AbortSignal
  skipped: number
}

/** Outside a group, how long after its arrival an event is tried again. */
const PATIENCE_MS = 60_000
/** For an event that has spent that time waiting behind others. */
const FEWEST_ATTEMPTS = 3

/** Gives one handler its events in order, and calls it again when it throws. */
export class EventHandler {
  private readonly backlog = new Backlog()
  private dropped = 0

  constructor(
    private readonly handler: Handler,
    private readonly listening: Listening,
  ) {}

  /** Returns when the stream may go on, or false if the application stopped first. */
  async take(event: Event): Promise<boolean> {
    if (!this.handler.types.has(event.type)) return true
    if (this.listening.calls.isAbandoned) return false
    // A group has one position, so its later events must wait.
    if (this.listening.group !== undefined) return this.deliver(event)
    await this.takeAlone(event)
    return true
  }

  /** Call it once the application is stopping. It waits only for a call that is running. */
  async finish(): Promise<void> {
    await this.backlog.drained()
    if (this.dropped > 0)
      logger.error(`The application is closing, and ${this.handler.name} misses ${this.dropped} event(s)`)
  }

  /** The handlers keep in step, so that they see a session's events in order, but none waits for one that has failed. */
  private async takeAlone(event: Event): Promise<void> {
    const { backlog } = this
    const isBehind = !backlog.isEmpty
    const giveUpAt = performance.now() + PATIENCE_MS
    // A handler that always throws must get through its backlog as fast as that grows.
    const hasHadEnough = (attempt: number): boolean =>
      performance.now() >= giveUpAt && (attempt >= FEWEST_ATTEMPTS || backlog.isLong)
    const failed = deferred()
    const done = backlog.add(async () => {
      const isTooLate = isBehind && this.listening.stopping.aborted
      if (isTooLate || !(await this.deliver(event, hasHadEnough, failed.resolve))) this.dropped++
    })
    await (isBehind ? backlog.hasRoom() : Promise.race([done, failed.promise]))
  }

  /** Returns false if the application stopped first. */
  private async deliver(
    event: Event,
    hasHadEnough?: (attempt: number) => boolean,
    onFailure?: () => void,
  ): Promise<boolean> {
    const { handler, listening } = this
    let answer: unknown
    const call = (attempt: number): unknown => listening.calls.call(() => handler.handle(event, { attempt }))
    const outcome = await deliver(call, {
      signal: listening.stopping,
      onError: async (error, attempt) => {
        onFailure?.()
        answer = await this.askOnError(error, { event, attempt })
        return answer !== 'retry' && hasHadEnough?.(attempt) ? 'skip' : answer
      },
      report: ({ error, attempt, retryInMs }) => {
        const next = retryInMs === undefined ? this.countSkip(attempt, answer) : 'will be tried again'
        const failure = `${handler.name} failed on ${event.type} event ${event.eventId}`
        logger.error(`${failure}, and ${next}`, stackOf(error))
      },
    })
    return outcome !== 'stopped'
  }

  private async askOnError(error: unknown, failure: Delivery & { event: Event }): Promise<unknown> {
    try {
      return await this.handler.onError?.(error, failure)
    } catch (thrown) {
      return logger.error(`The onError of ${this.handler.name} failed`, stackOf(thrown))
    }
  }

  private countSkip(attempt: number, answer: unknown): string {
    const { group } = this.listening
    const why = answer === 'skip' ? 'as its onError asked' : 'as the event came over a minute ago'
    const where = group === undefined ? 'without a group' : `in group ${group}`
    return `skips it after attempt ${attempt}, ${why} (${++this.listening.skipped} skipped ${where})`
  }
}

function stackOf(error: unknown): string | undefined {
  return error instanceof Error ? error.stack : String(error)
}
