/**
 * Whether a cookie for this request is `Secure`. Any sign of HTTPS counts, from a trusted proxy or not: a false one only
 * makes its sender's own cookie `Secure`. The first value of a proxy's header is the browser's hop.
 */
export function isHttps(
  urlOrScheme: string | undefined,
  header: (name: string) => string | null | undefined,
): boolean {
  const forwarded = /^[^,]*?\bproto="?(\w+)/i.exec(header('forwarded') ?? '')?.[1]
  const signs = [urlOrScheme, header('x-forwarded-proto'), forwarded, header('origin')]
  const schemes = signs.flatMap((sign) => /^https?\b/i.exec(sign ?? '')?.[0].toLowerCase() ?? [])
  return schemes.length === 0 || schemes.includes('https')
}
