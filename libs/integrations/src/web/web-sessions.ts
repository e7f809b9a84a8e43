import { z } from 'zod'
import { type Attributes, type Sessions, SojournError } from '#contract'
import { checkBehaviour, openSessions } from '../request/check-options.js'
import { asSessionFailure, failureBodyOf, INTERNAL_ERROR, isSessionFailure } from '../request/failures.js'
import { deepFreeze } from '../request/handler-session.js'
import { lookUp } from '../request/lookup.js'
import type { RequestSession } from '../request/request-session.js'
import { checkRouteOptions, denialBodyOf, ROUTE_OPTIONS } from '../request/requirement.js'
import { Services } from '../request/services.js'
import {
  type Answer,
  answerOf,
  errorResponse,
  isResponse,
  isStream,
  responseOf,
  setCookie,
} from './responses.js'
import { isRequest, visitOf } from './visit.js'
import { WebScope } from './web-scope.js'
import type {
  OpenedSession,
  ReadonlySession,
  SessionSource,
  WebRequestOptions,
  WebSessionsOptions,
} from './web-types.js'

const REQUEST_OPTIONS = ROUTE_OPTIONS.extend({ address: z.string().nullish() })

type Handler<A extends object> = (session: RequestSession<A>) => Response | Promise<Response>

/** Sessions for anything that speaks `Request` and `Response`. Make one for the application. */
export class WebSessions<A extends object = Attributes> {
  readonly sessions: Sessions

  readonly #services: Services<WebSessionsOptions>
  /** The requests that `handle` is answering, so that a middleware and a route under it share one session. */
  readonly #running = new WeakMap<Request, Promise<WebScope>>()

  constructor(given: WebSessionsOptions) {
    const options = checkBehaviour<WebSessionsOptions>('WebSessions', given)
    this.sessions = openSessions(options)
    this.#services = new Services(this.sessions, options, console)
  }

  /**
   * Runs the handler with the request's session, commits its changes even if it throws, and adds the cookie to its
   * response. A refusal or an outage is answered with 401, 429 or 503. Any other error is thrown on, unless the browser
   * must be given a new id: it is then logged, and answered with 500.
   */
  async handle(request: Request, handler: Handler<A>, given: WebRequestOptions = {}): Promise<Response> {
    if (!isRequest(request)) throw new TypeError('web.handle needs a Request. In Hono, that is c.req.raw')
    const options = checked('web.handle', given)
    const loading = this.#load(request, options)
    this.#running.set(request, loading)
    let scope: WebScope
    try {
      scope = await loading
    } catch (error) {
      this.#running.delete(request)
      return this.#answerTo(error)
    }

    const release = scope.hold()
    const [outcome] = await Promise.allSettled([this.#run(scope, handler, options)])
    release()
    if (!scope.isHeld) this.#running.delete(request)

    const cookie = scope.cookie()
    const finished = (answer: Answer): Response => {
      if (scope.isHeld || !isStream(answer.body)) return responseOf(answer, cookie)
      const body = scope.follow(answer.body, { headers: answer.headers, visitorLeft: request.signal })
      return responseOf({ ...answer, body }, cookie)
    }
    if (outcome.status === 'fulfilled') return finished(outcome.value)
    // React Router redirects by throwing a response.
    // eslint-disable-next-line @typescript-eslint/only-throw-error
    if (isResponse(outcome.reason)) throw finished(await answerOf(outcome.reason))
    // While an outer `handle` runs, that one sends the cookie.
    return finished(await answerOf(this.#answerTo(outcome.reason, scope.hasNewId && !scope.isHeld)))
  }

  /** For a framework that owns the response. Nothing is saved until `commit`. A refusal or an outage throws. */
  async open(source: SessionSource, options: WebRequestOptions = {}): Promise<OpenedSession<A>> {
    const scope = await this.#admit(source, checked('web.open', options))
    return {
      session: scope.session as RequestSession<A>,
      async commit(target) {
        const [outcome] = await Promise.allSettled([scope.commitForHeaders()])
        const cookie = scope.cookie()
        if (cookie && target) setCookie(target, cookie)
        if (outcome.status === 'rejected') asSessionFailure(outcome.reason)
        scope.touch()
        return cookie ? [cookie.header] : []
      },
    }
  }

  /** For code that cannot set a cookie, such as a server component. It extends the session, but cannot change it. */
  async read(source: SessionSource, options: WebRequestOptions = {}): Promise<ReadonlySession<A>> {
    const { session } = await this.#admit(source, checked('web.read', options))
    const { notes, principal, authType, authenticatedAt, createdAt, expiresAt, isNew, handle } = session
    return Object.freeze({
      attributes: deepFreeze(JSON.parse(JSON.stringify(session.attributes)) as Partial<A>),
      ...{ notes, principal, authType, authenticatedAt, createdAt, expiresAt, isNew, handle },
      devices: session.devices.bind(session),
      ticket: session.ticket.bind(session),
    })
  }

  /** The answer to a session's error that a framework has caught before `handle` could. Undefined for any other error. */
  responseTo(error: unknown): Response | undefined {
    const body = isSessionFailure(error) ? failureBodyOf(error, this.#services.logger) : undefined
    return body && errorResponse(body)
  }

  /** Closes the client, unless it was given as `sessions`. */
  async close(): Promise<void> {
    this.#services.stop()
    if (!this.#services.options.sessions) await this.sessions.close()
  }

  async #load(source: SessionSource, { address, extend = true }: WebRequestOptions): Promise<WebScope> {
    const visit = visitOf(source, address)
    const services = this.#services
    const running = isRequest(source) ? this.#running.get(source) : undefined
    const lookUpNow = async (): Promise<WebScope> =>
      new WebScope(services, await lookUp(services, services.cookie.valuesIn(visit.cookie), extend), visit)
    const scope = await (running ?? lookUpNow()).catch(asSessionFailure)
    scope.requested(extend)
    return scope
  }

  async #admit(source: SessionSource, options: WebRequestOptions): Promise<WebScope> {
    const scope = await this.#load(source, options)
    const denial = await scope.admit(options)
    if (denial) throw new SojournError(denial, denialBodyOf(denial, options).message)
    return scope
  }

  /** A failed commit takes the place of whatever the handler returned or threw. */
  async #run(scope: WebScope, handler: Handler<A>, options: WebRequestOptions): Promise<Answer> {
    let answer: Answer | undefined
    try {
      const denial = await scope.admit(options)
      const response = denial
        ? errorResponse(denialBodyOf(denial, options))
        : await handler(scope.session as RequestSession<A>)
      if (!isResponse(response)) throw new TypeError('The handler of web.handle must return a Response')
      answer = await answerOf(response)
      return answer
    } finally {
      await scope.commitForHeaders()?.catch((error: unknown) => {
        // Stops whatever is producing the body, which nobody will read.
        if (isStream(answer?.body)) answer.body.cancel().catch(() => {})
        asSessionFailure(error)
      })
    }
  }

  /** Throws an error that is not the session's own, unless that would lose the cookie. */
  #answerTo(error: unknown, hasNewId = false): Response {
    const response = this.responseTo(error)
    if (response) return response
    if (!hasNewId) throw error
    this.#services.logger.error(error)
    return errorResponse(INTERNAL_ERROR)
  }
}

function checked(owner: string, given: WebRequestOptions): WebRequestOptions {
  const { require = 'nothing', ...rest } = checkRouteOptions(owner, REQUEST_OPTIONS, given)
  return { ...rest, require }
}
