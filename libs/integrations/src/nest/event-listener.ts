import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { Logger } from '@nestjs/common'
import { deliver, type Handlers } from '#async'
import type { Delivery, ErasedEvent, EventStream, MemberEvent, SessionEvent, Sessions } from '#contract'
import type { ListenedType, OnSessionEventOptions } from './on-session-event.decorator.js'

type Event = SessionEvent | ErasedEvent | MemberEvent

export interface Handler extends Pick<OnSessionEventOptions, 'onError'> {
  name: string
  types: Set<ListenedType>
  handle(event: Event, delivery: Delivery): unknown
}

const REOPEN_MS = 5000

/**
 * One event stream, and the handlers that share it. A consumer group has one position, so all its handlers must finish
 * an event before the next event is requested.
 */
export class EventListener {
  /** Rejects if the service refuses the stream. */
  readonly ready: Promise<void>

  private readonly logger = new Logger('Sojourn')
  private readonly stopping = new AbortController()
  private skipped = 0
  private running?: Promise<void>
  private stream: EventStream<Event>
  private delivering?: Promise<boolean>

  constructor(
    private readonly sessions: Sessions,
    private readonly group: string | undefined,
    private readonly handlers: Handler[],
    /** Shared by all the listeners of an application, since they stop together. */
    private readonly calls: Handlers,
  ) {
    this.stream = this.open()
    this.ready = this.stream.ready
  }

  /** Begins to call the handlers, with everything that has happened since the stream was ready. */
  start(): void {
    this.running ??= this.run()
  }

  /** Lets the current event finish and be counted as handled, so that a clean stop repeats nothing. */
  async stop(): Promise<void> {
    this.stopping.abort()
    // A handler may call `stop` before its first `await`, when `delivering` has not been assigned yet.
    await nextTurn()
    await this.delivering
    await nextTurn()
    await this.stream.close()
    await this.running
  }

  private open(): EventStream<Event> {
    return this.sessions.events({
      type: [...new Set(this.handlers.flatMap(({ types }) => [...types]))],
      group: this.group,
      onError: (error) => this.logger.warn(`Waiting for session events: ${error.message}`),
    })
  }

  private async run(): Promise<void> {
    for (;;) {
      try {
        for await (const event of this.stream) {
          if (this.stopping.signal.aborted || !(await (this.delivering = this.deliver(event)))) return
        }
        return
      } catch (error) {
        this.logger.error(`The stream of session events broke, and will be opened anew: ${String(error)}`)
      }
      if (!(await this.pause(REOPEN_MS))) return
      this.stream = this.open()
    }
  }

  /** Returns false if the application stopped first, which leaves the event to the rest of the group. */
  private async deliver(event: Event): Promise<boolean> {
    for (const handler of this.handlers) {
      if (!handler.types.has(event.type)) continue
      if (this.calls.isAbandoned) return false
      if (!(await this.deliverTo(handler, event))) return false
    }
    return true
  }

  /** Outside a group there is only one attempt. */
  private async deliverTo(handler: Handler, event: Event): Promise<boolean> {
    const { group, logger } = this
    const failed = `${handler.name} failed on ${event.type} event ${event.eventId}`
    const outcome = await deliver((attempt) => this.calls.call(() => handler.handle(event, { attempt })), {
      signal: this.stopping.signal,
      onError: (error, attempt) => {
        const answer = this.report(handler, error, { event, attempt })
        return group === undefined ? 'skip' : answer
      },
      report: ({ error, attempt, retryInMs }) => {
        if (group === undefined) return logger.error(failed, stackOf(error))
        const next =
          retryInMs === undefined
            ? `skips it after attempt ${attempt}, as its onError asked (${++this.skipped} skipped in group ${group})`
            : 'will be tried again'
        logger.error(`${failed}, and ${next}`, stackOf(error))
      },
    })
    return outcome !== 'stopped'
  }

  private async report(
    handler: Handler,
    error: unknown,
    failure: Delivery & { event: Event },
  ): Promise<unknown> {
    try {
      return await handler.onError?.(error, failure)
    } catch (thrown) {
      return this.logger.error(`The onError of ${handler.name} failed`, stackOf(thrown))
    }
  }

  private pause(ms: number): Promise<boolean> {
    return sleep(ms, true, { signal: this.stopping.signal }).catch(() => false)
  }
}

function stackOf(error: unknown): string | undefined {
  return error instanceof Error ? error.stack : String(error)
}
