import { type ArgumentsHost, Inject, Injectable } from '@nestjs/common'
import type { Attributes, Sessions } from '#contract'
import { OnePerProcess } from './one-per-process.js'
import type { RequestSession } from './request-session.js'
import { OPENER, SessionOpener } from './session-opener.js'
import { OPTIONS, SESSIONS, type SojournModuleOptions } from './sojourn.options.js'

/** Gives a guard, an interceptor, a middleware, a filter or a request-scoped service the session of its request. */
@OnePerProcess('SessionLoader')
@Injectable()
export class SessionLoader {
  readonly #opener: SessionOpener

  constructor(
    @Inject(SESSIONS) sessions: Sessions,
    @Inject(OPTIONS) options: SojournModuleOptions,
    @Inject(OPENER) opener?: unknown,
  ) {
    this.#opener = (opener as SessionOpener | undefined) ?? new SessionOpener(sessions, options)
  }

  /**
   * Loads the session once per request or message, however often it is called. `source` is whatever Nest gave you: an
   * `ExecutionContext`, a filter's `ArgumentsHost`, a request, what `REQUEST` injects, or a gateway's client.
   */
  load<A extends object = Attributes>(source: ArgumentsHost | object): Promise<RequestSession<A>> {
    return this.#opener.load(source) as Promise<RequestSession<A>>
  }
}
