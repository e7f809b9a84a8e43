import { CookieScope } from '../request/cookie-scope.js'
import type { Lookup } from '../request/lookup.js'
import type { Services } from '../request/services.js'
import type { Login } from '../request/session-write.js'
import type { Visit } from './visit.js'
import { type Body, type BodyWatch, watchBody } from './watched-body.js'

/** The session of a web `Request`. It lasts while a handler runs, and again while the response's body is read. */
export class WebScope extends CookieScope {
  protected headersSent = false

  private holders = 0
  private wasHandled = false
  private cutOffBody?: (failure?: Error) => void

  constructor(
    services: Services,
    lookup: Lookup,
    private readonly visit: Visit,
  ) {
    super(services, lookup)
  }

  get isHeld(): boolean {
    return this.holders > 0
  }

  /** Without `handle`, nothing would ever stop the watch. */
  override get signal(): AbortSignal {
    if (this.wasHandled) return super.signal
    throw new TypeError('session.signal needs web.handle, which knows when the response ends')
  }

  override device(): Login['device'] {
    const { userAgent, address } = this.visit
    return userAgent || address ? { userAgent, address } : undefined
  }

  /** Keeps the session alive and watched, until the returned function is called. */
  hold(): () => void {
    this.wasHandled = true
    this.resume()
    const release = this.keepAlive.hold()
    this.holders++
    return () => {
      if (--this.holders === 0) this.finish()
      release()
    }
  }

  /** Returns a body that holds the session while it is being read, and saves what has changed meanwhile. */
  follow(body: Body, { headers, visitorLeft }: Pick<BodyWatch, 'headers' | 'visitorLeft'>): Body {
    this.headersSent = true
    return watchBody(body, {
      headers,
      visitorLeft,
      beforeEnd: () => this.commitForEnd(),
      onReading: (cutOff) => {
        const release = this.hold()
        this.cutOffBody = cutOff
        this.streaming()
        return () => {
          release()
          this.saveLate()
        }
      },
    })
  }

  protected get isHttps(): boolean {
    return this.visit.isHttps
  }

  protected cutOff(failure?: Error): void {
    this.cutOffBody?.(failure)
  }
}
