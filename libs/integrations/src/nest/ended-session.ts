import type { Attributes, Device } from '#contract'
import { deepFreeze } from '../request/handler-session.js'
import type { RequestSession } from '../request/request-session.js'
import { ADMIT, type Denial, type Gated, type Requirement } from '../request/requirement.js'
import type { Tickets } from '../request/tickets.js'
import { Baseline } from '../tracking/baseline.js'
import type { PastSession } from './event-sender.js'

/**
 * The session of an event whose sender has lost it since. A write is reported and not saved. It does not fail, because
 * the event would then fail at every delivery, and hold up all that follow it.
 */
export class EndedSession implements RequestSession, Gated {
  readonly attributes: Attributes
  readonly notes: Readonly<Attributes>
  readonly principal: string | null
  readonly authType: string | null
  readonly authenticatedAt: string | null
  readonly createdAt: string
  readonly expiresAt: string | null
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
  readonly #admit: Gated[typeof ADMIT]
  #onUnsaved?: () => void
  #wasWritten = false

  /** `onUnsaved` is called once, at the first save that has something to write. */
  constructor(past: PastSession, tickets: Tickets, admit: Gated[typeof ADMIT], onUnsaved: () => void) {
    this.#admit = admit
    this.#past = past
    this.#tickets = tickets
    this.#onUnsaved = onUnsaved
    this.attributes = past.session.attributes
    this.principal = past.session.principal
    this.authType = past.session.authType
    this.notes = deepFreeze(past.session.notes)
    this.authenticatedAt = past.session.authenticatedAt
    this.createdAt = past.session.createdAt
    this.expiresAt = past.session.expiresAt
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

  devices(): Promise<Device[]> {
    return Promise.resolve([])
  }

  logoutDevice(): Promise<{ ended: number }> {
    return this.logoutOthers()
  }

  logoutOthers(): Promise<{ ended: number }> {
    this.#wasWritten = true
    return Promise.resolve({ ended: 0 })
  }

  [ADMIT](requirement: Requirement): Promise<Denial | undefined> {
    return this.#admit(requirement)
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
