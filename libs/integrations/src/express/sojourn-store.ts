/* eslint-disable @typescript-eslint/no-misused-promises -- as with connect-redis, each method can also be awaited */
import type { Request, RequestHandler } from 'express'
import expressSession, { type Session, type SessionData } from 'express-session'
import { AttributeNames } from '../stores/attribute-names.js'
import { answer, type Callback } from '../stores/callbacks.js'
import { withCommonMethods } from '../stores/common-methods.js'
import type { Framework, Loaded } from '../stores/context.js'
import { browserExpiresAt } from '../stores/lifetime.js'
import { expressUser } from '../stores/principal.js'
import { RunningRequest } from '../stores/running-request.js'
import type { StoreOptions } from '../stores/store-options.js'
import { StoreCore } from '../stores/store-core.js'
import { attachment } from '../tracking/attachment.js'
import { useHashTables } from './hash-tables.js'
import { answerWrite, HeldResponse } from './held-response.js'
import { deviceBehind, noteLoadedToken, watchConnections } from './openid-logins.js'
import { watchingLogins } from './passport-logins.js'
import { responseOf } from './response-of.js'

export type SojournStoreOptions = StoreOptions<SessionData>

const MEMBERS = new Set(['id', 'req', 'touch', 'resetMaxAge', 'save', 'reload', 'destroy', 'regenerate'])
const EXPRESS: Framework = {
  names: new AttributeNames((name) => MEMBERS.has(name) || name in Object.prototype),
  idOption: 'genid',
  defaultUser: expressUser,
  countsDown: true,
  deviceBehind,
}

/**
 * A store for express-session that saves only what a request changed, and never revives an ended session. Each
 * response waits for its save, and fails if the save does.
 */
export class SojournStore extends withCommonMethods<SessionData, expressSession.Store>(expressSession.Store) {
  private readonly core: StoreCore<SessionData>
  /** Passes the result of a load from `get` to `createSession`, which builds the request's session object. */
  private readonly readings = attachment<Loaded>()
  private readonly requests = attachment<RunningRequest>()
  private readonly holds = attachment<HeldResponse>()
  private readonly watchLogins = watchingLogins((session) => this.core.find(session)?.repeatLogin())

  constructor(options: SojournStoreOptions) {
    const core = new StoreCore(options, EXPRESS)
    // A new session object is not tracked until it is first saved.
    super(core, (session) => {
      const { id, req } = (session ?? {}) as { id?: string; req?: Request }
      return req && id ? core.track(id, session, this.running(req)) : undefined
    })
    this.core = core
    watchConnections()
    this.holdNewSessions()
  }

  get(id: string, callback?: Callback<SessionData | null>): Promise<SessionData | null> {
    const reading = this.core.load(id).then((loaded) => {
      const data = this.core.dataOf(loaded)
      if (!data) return null
      this.readings.set(data, loaded)
      if (data.header) noteLoadedToken(data)
      return data as unknown as SessionData
    })
    return answer(reading, callback)
  }

  override createSession(request: Request, data: SessionData): Session & SessionData {
    const loaded = this.readings.get(data)
    // `get` sets `expires` to the session's deadline, but a request needs the expiry of the browser's cookie.
    const expiresAt = loaded?.session && browserExpiresAt(loaded.session)
    if (expiresAt) data.cookie.expires = new Date(expiresAt)
    const running = this.running(request)
    if ('passport' in data) this.watchLogins(request)
    const session = super.createSession(request, data)
    if (loaded) this.core.link(session, loaded, running, data)
    this.hold(request)
    return session
  }

  set(id: string, session: SessionData, callback?: Callback): Promise<void> {
    const { req } = (session ?? {}) as { req?: Request }
    return answerWrite(this.core.set(id, session, req && this.running(req)), callback)
  }

  override touch(id: string, session: SessionData, callback?: Callback): Promise<void> {
    return answerWrite(this.core.touch(id, session), callback)
  }

  destroy(id: string, callback?: Callback): Promise<void> {
    return answerWrite(this.core.destroy(id), callback)
  }

  override regenerate(request: Request, callback: (error?: unknown) => void): void {
    const { reason, link } = this.core.regenerationOf(request.session)
    void answerWrite(this.core.destroy(request.sessionID, reason), (error) => {
      ;(this as unknown as { generate(request: Request): void }).generate(request)
      link(request.session)
      callback(error)
    })
  }

  /** The handle of `req.session`, such as for `revoke({ except })`. Undefined until the session is first saved. */
  handleOf(session: object): string | undefined {
    return this.core.find(session)?.handle
  }

  /**
   * Express does not need this, as the store holds each response itself. In a framework that only runs Express's
   * middleware, mount it after `session()`, so that the error handlers also hear of a stream's failed save.
   */
  holdHeaders(): RequestHandler {
    return (request, response, next) => {
      const held = this.hold(request, response)
      if (held) held.next = next
      next()
    }
  }

  /** Wraps the `session()` middleware for routes, such as polls, that must not keep an idle session alive. */
  withoutExtending(sessionMiddleware: RequestHandler): RequestHandler {
    return (request, response, next) => {
      this.running(request).extend = false
      return sessionMiddleware(request, response, next)
    }
  }

  /** express-session makes a new session with a `generate` that it assigns to the store. Nothing else shows one. */
  private holdNewSessions(): void {
    let generate: ((request: Request) => void) | undefined
    Object.defineProperty(this, 'generate', {
      configurable: true,
      get: () => generate,
      set: (given: (request: Request) => void) => {
        generate = (request) => {
          given.call(this, request)
          this.hold(request)
        }
      },
    })
  }

  private hold(request: Request, response = responseOf(request)): HeldResponse | undefined {
    let held = this.holds.get(request)
    // express-session skips a request on which other middleware has already set `req.session`.
    const isOurs = (request.sessionStore as unknown) === this
    if (held || !isOurs || !response || response.headersSent || !HeldResponse.canHold(response)) return held
    const running = this.running(request)
    held = new HeldResponse(request, response, running, (session) =>
      this.core.track(session.id, session, running),
    )
    this.holds.set(request, held)
    return held
  }

  private running(request: Request): RunningRequest {
    let running = this.requests.get(request)
    if (running) return running
    useHashTables(request)
    this.requests.set(request, (running = new RunningRequest(request, responseOf(request))))
    return running
  }
}
