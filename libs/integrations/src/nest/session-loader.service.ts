import { type ArgumentsHost, Inject, Injectable } from '@nestjs/common'
import type { Attributes } from '#contract'
import type { RequestSession } from '../request/request-session.js'
import { OnePerProcess } from './one-per-process.js'
import { OPENER, type SessionOpener } from './session-opener.js'

/** Gives a guard, an interceptor, a middleware, a filter or a request-scoped service the session of its request. */
@OnePerProcess('SessionLoader')
@Injectable()
export class SessionLoader {
  readonly #opener: SessionOpener

  /** `opener` has no type here, to keep the module's internals out of the published types. */
  constructor(@Inject(OPENER) opener: unknown) {
    this.#opener = opener as SessionOpener
  }

  /**
   * Loads the session once per request or message, however often it is called. `source` is whatever Nest gave you: an
   * `ExecutionContext`, a filter's `ArgumentsHost`, a request, what `REQUEST` injects, or a gateway's client.
   */
  load<A extends object = Attributes>(source: ArgumentsHost | object): Promise<RequestSession<A>> {
    return this.#opener.load(source) as Promise<RequestSession<A>>
  }
}
