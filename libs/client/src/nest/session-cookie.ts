import type { IncomingHttpHeaders } from 'node:http'
import { parse, serialize } from 'cookie'
import type { SessionCookieOptions } from './sojourn.options.js'

/** What the requests of Express and Fastify have in common. */
export interface HttpRequest {
  headers: IncomingHttpHeaders
  protocol?: string
}

/** The cookie holds the bare id. A signature would add nothing to a random secret that only we issue. */
export class SessionCookie {
  private readonly name: string

  constructor(private readonly options: SessionCookieOptions = {}) {
    this.name = options.name ?? 'sid'
    // An option that cannot go into a header stops the start, rather than the first login.
    this.header({ headers: {} }, 'id')
  }

  idIn(request: HttpRequest): string | undefined {
    return parse(request.headers.cookie ?? '')[this.name]
  }

  /** The `Set-Cookie` value that issues an id, or for null removes it. */
  header(request: HttpRequest, id: string | null): string {
    const { path = '/', domain, httpOnly = true, sameSite = 'lax', maxAgeSeconds } = this.options
    const secure = this.options.secure ?? request.protocol === 'https'
    const maxAge = id === null ? 0 : maxAgeSeconds
    return serialize(this.name, id ?? '', { path, domain, httpOnly, sameSite, secure, maxAge })
  }
}
