// Puts a session's cookie on what a framework sends.
import type { CookieToSet } from '../request/session-cookie.js'
import { keepFromSharedCaches } from '../request/shared-caches.js'
import type { Body } from './watched-body.js'
import type { CookieStore } from './web-types.js'

/** Not by its class, since frameworks bring their own. */
export function isResponse(value: unknown): value is Response {
  const { status, headers } = Object(value) as Partial<Response>
  return typeof status === 'number' && typeof headers?.get === 'function'
}

/**
 * Never changes the response itself: its headers may be immutable, as a redirect's are, or it may be a constant that
 * other visitors get too. `wrap` replaces its body.
 */
export function copyOf(
  response: Response,
  cookie: CookieToSet | undefined,
  wrap?: (body: Body) => Body,
): Response {
  const { status, statusText } = response
  // A protocol switch or a network error cannot be copied.
  if (status < 200 || (!cookie && !(wrap && response.body))) return response
  const headers = new Headers(response.headers)
  if (cookie) setCookie(headers, cookie)
  const body = response.body as Body | null
  return new Response(body && wrap ? wrap(body) : body, { status, statusText, headers })
}

export function setCookie(target: Headers | CookieStore, cookie: CookieToSet): void {
  if (!('append' in target)) return void target.set(cookie.name, cookie.value, cookie.attributes)
  if (target.getSetCookie().at(-1) !== cookie.header) target.append('Set-Cookie', cookie.header)
  keepFromSharedCaches(target)
}

export function errorResponse(body: { statusCode: number; message: string }): Response {
  return Response.json(body, { status: body.statusCode, headers: { 'Cache-Control': 'no-store' } })
}
