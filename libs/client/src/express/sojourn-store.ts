/* eslint-disable @typescript-eslint/no-misused-promises -- as with connect-redis, each method can also be awaited */
import type { Request, RequestHandler } from 'express'
import expressSession, { type Session, type SessionData } from 'express-session'
import { LIMITS, type Session as SojournSession } from '#contract'
import { attachment } from '../tracking/attachment.js'
import { cookieOf } from '../tracking/cookie-note.js'
import { answer, type Callback, StoreCore, type StoreOptions } from '../tracking/store-core.js'
import type { Loaded } from '../tracking/stored-session.js'
import { holdHeaders } from './hold-headers.js'

export type SojournStoreOptions = StoreOptions<SessionData>

/** A store for express-session that saves only what a request changed, and never revives an ended session. */
export class SojournStore extends expressSession.Store {
  private readonly core: StoreCore<SessionData>
  /** Carries a reading from `get` to `createSession`, where the request's own object is made. */
  private readonly readings = attachment<Loaded>()
  private extend = true

  constructor(options: SojournStoreOptions) {
    super()
    this.core = new StoreCore(options)
  }

  get(id: string, callback?: Callback<SessionData | null>): Promise<SessionData | null> {
    const reading = this.core.load(id, this.extend, (loaded) => {
      if (!loaded.session) return null
      const data = dataOf(loaded.session)
      this.readings.set(data, loaded)
      return data
    })
    return answer(reading, callback)
  }

  override createSession(request: Request, data: SessionData): Session & SessionData {
    const session = super.createSession(request, data)
    const loaded = this.readings.get(data)
    if (loaded) this.core.link(session, loaded)
    return session
  }

  set(id: string, session: SessionData, callback?: Callback): Promise<void> {
    return answer(this.core.track(id, session).save(), callback)
  }

  override touch(id: string, session: SessionData, callback?: Callback): Promise<void> {
    return answer(this.core.touch(id, session), callback)
  }

  destroy(id: string, callback?: Callback): Promise<void> {
    return answer(this.core.sessions.invalidate(id), callback)
  }

  /** Every live session, without its id, which Sojourn does not keep. Needs the `admin` scope. */
  override all(callback?: Callback<SessionData[]>): Promise<SessionData[]> {
    return answer(this.list(), callback)
  }

  /** Needs the `admin` scope. */
  override length(callback?: Callback<number>): Promise<number> {
    return answer(this.core.sessions.count(), callback)
  }

  /** Ends every session of the application. Needs the `admin` scope. */
  override clear(callback?: Callback): Promise<void> {
    const clearing = this.core.sessions.revoke({ all: true }).then(() => {})
    return answer(clearing, callback)
  }

  /** The public name of `req.session`, as `revoke({ except })` takes it. Undefined until it is first saved. */
  handleOf(session: object): string | undefined {
    return this.core.find(session)?.handle
  }

  /** Middleware for just after `session()`. A response waits until its session is saved, and fails if it is not. */
  holdHeaders(): RequestHandler {
    return holdHeaders(this.core)
  }

  /** Wraps the `session()` middleware for routes, such as polls, that must not keep an idle session alive. */
  withoutExtending(sessionMiddleware: RequestHandler): RequestHandler {
    // `get` is not told of the request, but express-session calls it before it returns or calls `next`.
    return (request, response, next) => {
      this.extend = false
      try {
        sessionMiddleware(request, response, (error?: unknown) => {
          this.extend = true
          next(error)
        })
      } finally {
        this.extend = true
      }
    }
  }

  private async list(): Promise<SessionData[]> {
    const all: SessionData[] = []
    let after: string | undefined
    do {
      const page = await this.core.sessions.find({ limit: LIMITS.pageRows, after })
      all.push(...page.sessions.map(dataOf))
      after = page.next ?? undefined
    } while (after !== undefined)
    return all
  }
}

function dataOf(session: SojournSession): SessionData {
  session.attributes.cookie = cookieOf(session)
  return session.attributes as unknown as SessionData
}
