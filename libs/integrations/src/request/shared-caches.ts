/** Headers that a CDN or a proxy obeys in place of `Cache-Control`. */
const FOR_PROXIES = /^(.+-cache-control|surrogate-control|edge-control|x-accel-expires)$/
/** One directive, which may have commas in a quoted value. */
const DIRECTIVE = /(?:[^,"]|"[^"]*")+/g
/** `private` with a list of fields lets a shared cache store the rest of the response. */
const SHARING = /^(public|s-maxage|private)\s*(=|$)/i

/** The part of `Headers` that is needed here. */
export interface HeaderList {
  keys(): Iterable<string>
  get(name: string): string | null
  set(name: string, value: string): unknown
  delete(name: string): unknown
}

/**
 * For a response that sets the session's cookie, which a shared cache would hand to other visitors. The browser's own
 * cache may keep the response as long as the route says.
 */
export function keepFromSharedCaches(headers: HeaderList): void {
  for (const name of [...headers.keys()]) if (FOR_PROXIES.test(name)) headers.delete(name)
  const directives = headers.get('Cache-Control')?.match(DIRECTIVE) ?? []
  const kept = directives.map((each) => each.trim()).filter((each) => each !== '' && !SHARING.test(each))
  headers.set('Cache-Control', ['private', ...kept].join(', '))
}
