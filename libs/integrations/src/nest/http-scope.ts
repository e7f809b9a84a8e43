import { CookieScope } from '../request/cookie-scope.js'
import { isHttps } from '../request/https.js'
import type { Lookup } from '../request/lookup.js'
import type { Services } from '../request/services.js'
import type { Login } from '../request/session-write.js'
import type { HttpExchange } from './http-exchange.js'

/** The session of a request to Express or Fastify, which lasts until its response closes. */
export class HttpScope extends CookieScope {
  constructor(
    services: Services,
    lookup: Lookup,
    private readonly exchange: HttpExchange,
  ) {
    super(services, lookup)
    if (exchange.isOver) {
      this.commits.skipIfEmpty()
      this.finish()
      return
    }
    const release = this.keepAlive.hold()
    exchange.response.once('close', () => {
      this.finish()
      release()
      // If no headers were sent, the handler was refused, or is still running and will commit later.
      if (exchange.response.headersSent) this.saveLate()
    })
    exchange.respondWith({
      commit: () => this.commitForHeaders(),
      cookie: () => this.cookie()?.header,
      streaming: () => this.streaming(),
      commitForEnd: () => this.commitForEnd(),
    })
  }

  /** Once the headers have left, an exception filter could only end the response as if it were whole. */
  override commit(): Promise<unknown> | undefined {
    const committing = super.commit()
    committing?.catch((error: Error) => {
      if (this.isStreaming && !this.over) this.cutOff(error)
    })
    return committing
  }

  override device(): Login['device'] {
    const { headers, ip, socket } = this.exchange.request
    return { userAgent: headers['user-agent'], address: ip ?? socket?.remoteAddress }
  }

  protected get isHttps(): boolean {
    const { protocol = 'http', headers } = this.exchange.request
    return isHttps(protocol, (name) => headers[name]?.toString())
  }

  protected get headersSent(): boolean {
    return this.isStreaming || this.exchange.response.writableFinished
  }

  protected cutOff(failure?: Error): void {
    if (failure) this.exchange.response.destroy(failure)
    else if (this.exchange.isOpen) this.exchange.cutOff()
  }
}
