// Puts a session's cookie on what a framework sends.
import type { CookieToSet } from '../request/session-cookie.js'
import { keepFromSharedCaches } from '../request/shared-caches.js'
import { readAhead } from './read-ahead.js'
import type { Body } from './watched-body.js'
import type { CookieStore } from './web-types.js'

/** Not by its class, since frameworks bring their own. */
export function isResponse(value: unknown): value is Response {
  const { status, headers } = Object(value) as Partial<Response>
  return typeof status === 'number' && typeof headers?.get === 'function'
}

/**
 * A response that is about to be sent. The original is never changed: its headers may be immutable, as a redirect's are,
 * or it may be a constant that other visitors get too.
 */
export interface Answer {
  original: Response
  headers: Headers
  body: Body | Uint8Array | null
}

export async function answerOf(original: Response): Promise<Answer> {
  const headers = new Headers(original.headers)
  const body = original.body as Body | null
  // A server would state a length beside this header, which no client accepts.
  return { original, headers, body: !body || headers.has('transfer-encoding') ? body : await readAhead(body) }
}

export function isStream(body: Answer['body'] | undefined): body is Body {
  return typeof (body as Partial<Body> | undefined)?.getReader === 'function'
}

export function responseOf({ original, headers, body }: Answer, cookie: CookieToSet | undefined): Response {
  const { status, statusText } = original
  // A protocol switch or a network error cannot be copied.
  if (status < 200 || (!cookie && !body)) return original
  if (cookie) setCookie(headers, cookie)
  return new Response(body, { status, statusText, headers })
}

export function setCookie(target: Headers | CookieStore, cookie: CookieToSet): void {
  if (!('append' in target)) return void target.set(cookie.name, cookie.value, cookie.attributes)
  if (target.getSetCookie().at(-1) !== cookie.header) target.append('Set-Cookie', cookie.header)
  keepFromSharedCaches(target)
}

export function errorResponse(body: { statusCode: number; message: string }): Response {
  return Response.json(body, { status: body.statusCode, headers: { 'Cache-Control': 'no-store' } })
}
