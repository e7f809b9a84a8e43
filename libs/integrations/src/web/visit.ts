import { isHttps } from '../request/https.js'
import type { SessionSource } from './web-types.js'

/** What a session needs to know of a request. */
export interface Visit {
  cookie: string | null | undefined
  isHttps: boolean
  userAgent?: string | null
  address?: string | null
}

export function visitOf(source: SessionSource, address?: string | null): Visit {
  // Nothing shows that such a request came over plain HTTP, so its cookie is `Secure`.
  if (typeof source === 'string' || source === null || source === undefined)
    return { cookie: source, isHttps: true, address }
  const { headers, url } = isRequest(source) ? source : { headers: source, url: undefined }
  if (typeof headers.get !== 'function')
    throw new TypeError('WebSessions needs a Request, its Headers, or the value of its Cookie header')
  return {
    cookie: headers.get('cookie'),
    isHttps: isHttps(url, (name) => headers.get(name)),
    userAgent: headers.get('user-agent'),
    address,
  }
}

/** Not by its class, since frameworks bring their own. */
export function isRequest(source: unknown): source is Request {
  const { url, headers } = Object(source) as Partial<Request>
  return typeof url === 'string' && typeof headers?.get === 'function'
}
