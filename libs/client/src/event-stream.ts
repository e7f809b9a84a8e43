import { setTimeout as sleep } from 'node:timers/promises'
import { backOffMs } from '#async'
import {
  SojournError,
  isTransient,
  randomToken,
  type Request,
  type EventsOptions,
  type EventStream,
  type EventType,
  type ErasedEventType,
  type MemberEventType,
  type Streamed,
} from '#contract'

/** The response to one poll. The cursor `next` is past these events, and past any that the poll filtered out. */
export interface EventPage<E> {
  events: Streamed<E>[]
  next: string
}

const WAIT_MS = 2000
const POSITION_MS = 1000
/** A node removes a member from its group after several missed heartbeats. */
const HEARTBEAT_MS = 2000
/** A group member keeps its node, and its partitions there, until this many polls in a row have failed. */
const FAILURES_BEFORE_MOVING = 4

/**
 * The live event stream, implemented by long polling. The next page is requested only when the listener asks for more,
 * so a slow listener buffers a single page, and the node buffers nothing for it.
 */
export class PolledStream<E> implements EventStream<E> {
  readonly ready: Promise<void>

  private readonly closed = new AbortController()
  private selection: Request<'events'>
  private readonly first: Promise<EventPage<E> | undefined>
  private readonly heartbeat?: NodeJS.Timeout
  private readonly onAbort = (): void => void this.close()
  /** The cursor just after the last event that the listener has handled. */
  private handled?: string
  private polling = false
  private closing?: Promise<void>

  constructor(
    private readonly poll: (request: Request<'events'>) => Promise<EventPage<E>>,
    private readonly options: EventsOptions<EventType | ErasedEventType | MemberEventType>,
    private readonly onClosed: () => void,
  ) {
    const { type, group, after, signal } = options
    this.selection = group === undefined ? { type } : { type, group, member: randomToken(12) }
    this.handled = after
    if (group !== undefined) this.heartbeat = setInterval(() => this.beat(), HEARTBEAT_MS).unref()
    if (signal?.aborted) queueMicrotask(this.onAbort)
    signal?.addEventListener('abort', this.onAbort)

    const stray = after !== undefined ? 'after' : options.onPosition && 'onPosition'
    this.first =
      group !== undefined && stray
        ? Promise.reject(
            new SojournError(
              'INVALID_REQUEST',
              `field "${stray}" is not for a group, which has its own position`,
            ),
          )
        : this.nextPage(0)
    this.ready = this.first.then((page) => {
      if (page?.events.length === 0 && group === undefined) this.handled = page.next
    })
    // The iterator throws the same error, so the caller need not await `ready`.
    this.ready.catch(() => this.close())
  }

  get cursor(): string | undefined {
    return this.options.group === undefined ? this.handled : undefined
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Streamed<E>> {
    let told = this.options.after
    let toldAt = -Infinity
    try {
      for (let page = await this.first; page; page = await this.nextPage(WAIT_MS)) {
        for (const event of page.events) {
          if (this.closed.signal.aborted) return
          yield event
          this.handled = event.cursor
        }
        this.handled = page.next
        if (page.next === told || performance.now() - toldAt < POSITION_MS || this.closed.signal.aborted)
          continue
        told = page.next
        toldAt = performance.now()
        await this.options.onPosition?.(page.next)
      }
    } finally {
      await this.close()
    }
  }

  close(): Promise<void> {
    return (this.closing ??= this.leave())
  }

  private async leave(): Promise<void> {
    this.closed.abort()
    clearInterval(this.heartbeat)
    this.options.signal?.removeEventListener('abort', this.onAbort)
    if (this.selection.group) await this.sayGoodbye(this.selection)
    this.onClosed()
  }

  /** Leaves the group. If this fails, no event is lost: the group waits longer, and redelivers the last page. */
  private async sayGoodbye(member: Request<'events'>): Promise<void> {
    await this.poll({ ...member, after: this.handled, leave: true }).catch(() => {})
  }

  /** Leaves the group, and continues under a new member id, which any node may serve. */
  private move(): Promise<void> {
    const member = this.selection
    this.selection = { ...member, member: randomToken(12) }
    return this.sayGoodbye(member)
  }

  private beat(): void {
    if (!this.polling) this.poll({ ...this.selection, after: this.handled, limit: 0 }).catch(() => {})
  }

  /** Retries while the node is unavailable, and returns undefined once the stream is closed. */
  private async nextPage(waitMs: number): Promise<EventPage<E> | undefined> {
    const { signal } = this.closed
    for (let attempt = 1; !signal.aborted; attempt++) {
      try {
        this.polling = true
        return await unlessAborted(
          this.poll({ ...this.selection, after: this.handled, waitMs, timeoutMs: waitMs + 5000 }),
          signal,
        )
      } catch (error) {
        if (!isTransient(error)) throw error
        this.options.onError?.(error)
      } finally {
        this.polling = false
      }
      if (this.selection.group && attempt % FAILURES_BEFORE_MOVING === 0) await this.move()
      else await sleep(backOffMs(attempt, 50, 2000), undefined, { signal }).catch(() => {})
    }
    return undefined
  }
}

function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => resolve(undefined)
    signal.addEventListener('abort', giveUp)
    void work.then(resolve, reject).finally(() => signal.removeEventListener('abort', giveUp))
  })
}
