import type { Attributes } from '#contract'
import { Baseline } from '../tracking/baseline.js'
import type { PastSession } from './event-sender.js'
import type { RequestSession } from './request-session.js'
import type { Tickets } from './tickets.js'

/**
 * The session of an event whose sender has lost it since. A write is reported and not saved. It does not fail, because
 * the event would then fail at every delivery, and hold up all that follow it.
 */
export class EndedSession implements RequestSession {
  readonly attributes: Attributes
  readonly principal: string | null
  readonly authType: string | null
  readonly handle: string
  readonly isNew: boolean = false
  readonly hasEnded: boolean = true
  /** The id opens nothing now, or another user's session. */
  readonly id: undefined = undefined
  readonly signal: AbortSignal = AbortSignal.abort()

  // `#` fields, so that a handler which returns or logs its session does not reveal the id.
  readonly #past: PastSession
  readonly #tickets: Tickets
  readonly #baseline: Baseline
  #onUnsaved?: () => void
  #wasWritten = false

  /** `onUnsaved` is called once, at the first save that has something to write. */
  constructor(past: PastSession, tickets: Tickets, onUnsaved: () => void) {
    this.#past = past
    this.#tickets = tickets
    this.#onUnsaved = onUnsaved
    this.attributes = past.session.attributes
    this.principal = past.session.principal
    this.authType = past.session.authType
    this.handle = past.session.handle
    this.#baseline = new Baseline(this.attributes)
  }

  login(): void {
    this.#wasWritten = true
  }

  logout(): void {}

  increment(): void {
    this.#wasWritten = true
  }

  /** For an event that follows from this one. Its handler gets the same state of the session. */
  ticket({ ttlSeconds }: { ttlSeconds?: number } = {}): string {
    const { id, session, madeAt } = this.#past
    return this.#tickets.seal(id, ttlSeconds, {
      principal: session.principal,
      version: session.version,
      madeAt,
    })
  }

  save(): Promise<void> {
    if (this.#wasWritten || this.attributesChanged()) {
      this.#onUnsaved?.()
      this.#onUnsaved = undefined
    }
    return Promise.resolve()
  }

  private attributesChanged(): boolean {
    try {
      return this.#baseline.deltaTo(new Baseline(this.attributes)) !== undefined
    } catch {
      // A value that JSON cannot carry was not there before.
      return true
    }
  }
}
