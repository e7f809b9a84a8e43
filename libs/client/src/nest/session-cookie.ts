import type { IncomingHttpHeaders } from 'node:http'
import { parse, serialize } from 'cookie'
import type { SessionCookieOptions } from './sojourn.options.js'

/** What the requests of Express and Fastify have in common. */
export interface HttpRequest {
  headers: IncomingHttpHeaders
  protocol?: string
}

/** How many cookies of one name are tried. Each costs a read, and a browser has far fewer. */
const MAX_COOKIES = 16

/** The cookie holds the bare id. A signature would add nothing to a random secret that only we issue. */
export class SessionCookie {
  private readonly name: string

  constructor(private readonly options: SessionCookieOptions = {}) {
    this.name = options.name ?? 'sid'
    // Trial run, so that an invalid cookie option fails the application's start and not its first login.
    this.header({ headers: {} }, 'id')
  }

  /** The values of all cookies with our name. A browser sends one per matching domain and path, live or not. */
  valuesIn(request: HttpRequest): string[] {
    const pairs = request.headers.cookie?.split(';').filter((pair) => pair.includes(this.name)) ?? []
    return [...new Set(pairs.flatMap((pair) => parse(pair)[this.name] ?? []))].slice(0, MAX_COOKIES)
  }

  /** The value of a `Cookie` header that carries this id. */
  pair(id: string): string {
    return serialize(this.name, id)
  }

  /** Whether each response that extends the session resends the cookie. Never for a cookie without a lifetime. */
  rolls(maxAgeSeconds = this.options.maxAgeSeconds): boolean {
    return this.options.rolling === true && maxAgeSeconds !== undefined
  }

  /** The `Set-Cookie` value that sets the cookie to `id`, or deletes the cookie if `id` is null. */
  header(request: HttpRequest, id: string | null, maxAgeSeconds = this.options.maxAgeSeconds): string {
    const { path = '/', domain, httpOnly = true, sameSite = 'lax' } = this.options
    const secure = this.options.secure ?? request.protocol === 'https'
    const maxAge = id === null ? 0 : maxAgeSeconds
    return serialize(this.name, id ?? '', { path, domain, httpOnly, sameSite, secure, maxAge })
  }
}
