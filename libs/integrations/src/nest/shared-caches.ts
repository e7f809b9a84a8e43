import type { ServerResponse } from 'node:http'

/** Headers that a CDN or a proxy obeys in place of `Cache-Control`. */
const FOR_PROXIES = /^(.+-cache-control|surrogate-control|edge-control|x-accel-expires)$/
/** One directive, which may have commas in a quoted value. */
const DIRECTIVE = /(?:[^,"]|"[^"]*")+/g
/** `private` with a list of fields lets a shared cache store the rest of the response. */
const SHARING = /^(public|s-maxage|private)\s*(=|$)/i

/**
 * For a response that sets the session's cookie, which a shared cache would hand to other visitors. The browser's own
 * cache may keep the response as long as the route says.
 */
export function keepFromSharedCaches(response: ServerResponse): void {
  const setHeader = response.setHeader.bind(response)
  const makePrivate = (): void => {
    for (const name of response.getHeaderNames()) if (FOR_PROXIES.test(name)) response.removeHeader(name)
    const directives = String(response.getHeader('Cache-Control') ?? '').match(DIRECTIVE) ?? []
    const kept = directives.map((each) => each.trim()).filter((each) => each !== '' && !SHARING.test(each))
    setHeader('Cache-Control', ['private', ...kept].join(', '))
  }
  makePrivate()

  // Middleware that waits for the headers, as with `on-headers`, can still set them after this.
  for (const method of ['setHeader', 'appendHeader'] as const) {
    const inner = response[method].bind(response)
    response[method] = (name: string, value: string) => {
      inner(name, value)
      makePrivate()
      return response
    }
  }
}
