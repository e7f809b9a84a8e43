import { parse, serialize } from 'cookie'
import type { SessionCookieOptions } from './options.js'

/** A cookie for a response, as a `Set-Cookie` value and in its parts. */
export interface CookieToSet {
  header: string
  name: string
  value: string
  attributes: CookieAttributes
}

export interface CookieAttributes extends Omit<SessionCookieOptions, 'name' | 'maxAgeSeconds' | 'rolling'> {
  maxAge?: number
}

/** The note in which a session remembers the cookie lifetime that its login asked for. Stored, so it is permanent. */
export const MAX_AGE_NOTE = 'cookieMaxAgeSeconds'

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

  /**
   * The values of all cookies with our name. A browser sends one per matching domain and path, live or not. None is left
   * out, or planted ones could hide the visitor's own from a logout. The server's limit on headers bounds their number.
   */
  valuesIn(header: string | null | undefined): string[] {
    const pairs = header?.split(';').filter((pair) => pair.includes(this.name)) ?? []
    return [...new Set(pairs.flatMap((pair) => parse(pair)[this.name] ?? []))]
  }

  /** The value of a `Cookie` header that carries this id. */
  pair(id: string): string {
    return serialize(this.name, id)
  }

  /** Whether each response that extends the session resends the cookie. Never for a cookie without a lifetime. */
  rolls(maxAgeSeconds = this.options.maxAgeSeconds): boolean {
    return this.options.rolling === true && maxAgeSeconds !== undefined
  }

  /** The cookie that holds `id`, or that deletes the browser's if `id` is null. */
  toSet(id: string | null, isHttps: boolean, maxAgeSeconds = this.options.maxAgeSeconds): CookieToSet {
    const { name, secure = isHttps } = this
    const { name: _name, maxAgeSeconds: _maxAge, rolling: _rolling, ...given } = this.options
    const { path = '/', httpOnly = true, sameSite = 'lax' } = given
    const value = id ?? ''
    const maxAge = id === null ? 0 : maxAgeSeconds
    const attributes = { ...given, path, httpOnly, sameSite, secure, maxAge }
    return { header: serialize(name, value, attributes), name, value, attributes }
  }
}

export function isMaxAge(seconds: unknown): seconds is number {
  return Number.isSafeInteger(seconds) && (seconds as number) > 0
}
