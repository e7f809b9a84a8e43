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

/** Whether browsers discard such a cookie without `Secure`. Behind a proxy, the request may not show its HTTPS. */
export function needsSecure({ name = '', sameSite, partitioned }: SessionCookieOptions): boolean {
  return /^__(Host|Secure|Http)-/i.test(name) || sameSite === 'none' || partitioned === true
}

/** The cookie holds the bare id. A signature would add nothing to a random secret that only we issue. */
export class SessionCookie {
  private readonly name: string
  /** Undefined if it follows the request's protocol. */
  private readonly secure?: boolean

  constructor(private readonly options: SessionCookieOptions = {}) {
    this.name = options.name ?? 'sid'
    this.secure = needsSecure(options) || options.secure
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
    const { path = '/', domain, httpOnly = true, sameSite = 'lax', partitioned } = this.options
    const secure = this.secure ?? request.protocol === 'https'
    const maxAge = id === null ? 0 : maxAgeSeconds
    return serialize(this.name, id ?? '', { path, domain, httpOnly, sameSite, secure, partitioned, maxAge })
  }
}
