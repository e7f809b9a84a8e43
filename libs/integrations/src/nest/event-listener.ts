import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { type Handlers, messageOf } from '#async'
import type { EventStream, Sessions, SojournError } from '#contract'
import { type Event, EventHandler, type Handler } from './event-handler.js'
import { logger } from './exceptions.js'
import type { ListenedType } from './on-session-event.decorator.js'

const REOPEN_MS = 5000
/** A cursor is invalid if it is from a log that has been replaced. */
const LOST_CURSOR = new Set(['CURSOR_EXPIRED', 'INVALID_REQUEST'])

/** One event stream, and the handlers that share it. */
export class EventListener {
  /** Rejects if the service refuses the stream. */
  readonly ready: Promise<void>

  private readonly stopping = new AbortController()
  private readonly types: ListenedType[]
  private readonly handlers: EventHandler[]
  private running?: Promise<void>
  private stream: EventStream<Event>
  private delivering?: Promise<boolean>

  /** `calls` is shared by all the listeners of an application, since they stop together. */
  constructor(
    private readonly sessions: Sessions,
    private readonly group: string | undefined,
    handlers: Handler[],
    calls: Handlers,
  ) {
    const listening = { group, calls, stopping: this.stopping.signal, skipped: 0 }
    this.types = [...new Set(handlers.flatMap(({ types }) => [...types]))]
    this.handlers = handlers.map((handler) => new EventHandler(handler, listening))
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
    await Promise.all([this.running, ...this.handlers.map((handler) => handler.finish())])
  }

  private open(after?: string): EventStream<Event> {
    return this.sessions.events({
      type: this.types,
      group: this.group,
      after,
      onError: (error) => logger.warn(`Waiting for session events: ${error.message}`),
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
        if (!(await this.reopen(error))) return
      }
    }
  }

  /** Returns false if the application stopped first. A group's stream has no cursor, since the group keeps its place. */
  private async reopen(error: unknown): Promise<boolean> {
    const { cursor } = this.stream
    const { signal } = this.stopping
    const isLost = cursor !== undefined && LOST_CURSOR.has((error as SojournError).code)
    if (isLost)
      logger.error(`Session events were missed, and the stream goes on from now: ${messageOf(error)}`)
    else {
      logger.error(`The stream of session events broke, and will be resumed: ${messageOf(error)}`)
      await sleep(REOPEN_MS, undefined, { signal }).catch(() => {})
    }
    if (signal.aborted) return false
    this.stream = this.open(isLost ? undefined : cursor)
    return true
  }

  /** Returns false if the application stopped first, which leaves the event to the rest of the group. */
  private async deliver(event: Event): Promise<boolean> {
    for (const handler of this.handlers) if (!(await handler.take(event))) return false
    return true
  }
}
