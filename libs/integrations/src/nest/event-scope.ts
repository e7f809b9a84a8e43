import type { ArgumentsHost } from '@nestjs/common'
import type { Lookup } from '../request/lookup.js'
import type { RequestSession } from '../request/request-session.js'
import { type Denial, denialOf, type Requirement } from '../request/requirement.js'
import type { Services } from '../request/services.js'
import { isRefusal } from '../tracking/refusals.js'
import { EndedSession } from './ended-session.js'
import { type EventRefusalReason, logUnsavedEvent } from './event-refusal.js'
import type { Sender } from './event-sender.js'
import { MessageScope } from './message-scope.js'

/** The session of an `@EventPattern` handler's message, which may be handled long after it was sent. */
export class EventScope extends MessageScope {
  /** Set if the event's ticket cannot be admitted. Only an exception filter then gets a session, which is empty. */
  readonly refusal?: EventRefusalReason
  private readonly past?: EndedSession
  private readonly judgedAt?: number

  constructor(
    services: Services,
    lookup: Lookup & Sender,
    private readonly host: ArgumentsHost,
  ) {
    super(services, lookup)
    this.refusal = lookup.refusal
    this.judgedAt = lookup.judgedAt
    this.past =
      lookup.past &&
      new EndedSession(
        lookup.past,
        services.tickets,
        (needs) => this.admit(needs),
        () => logUnsavedEvent(host),
      )
    if (this.refusal || this.past) this.commits.skipIfEmpty()
  }

  override get session(): RequestSession {
    return this.past ?? super.session
  }

  /** If the session ended while the handler ran, the handler's own outcome still decides whether the event is done. */
  override commit(): Promise<unknown> | undefined {
    if (this.past) return this.past.save()
    return super.commit()?.catch((error: unknown) => {
      if (!isRefusal(error, 'SESSION_NOT_FOUND')) throw error
      logUnsavedEvent(this.host)
    })
  }

  protected override judge(requirement: Requirement): Promise<Denial | undefined> {
    return Promise.resolve(denialOf(this.session, requirement, this.judgedAt))
  }
}
