// What counts as a credential when no setting says so. A value that is wrongly sealed is only missing from the history,
// while one that is wrongly left in the clear outlasts the logout, so a doubtful case is sealed.

/** Tested on a name's words, in lower case and joined by spaces. ` ?` also admits words that were run together. */
const CREDENTIAL_NAME = anyOf(
  // No ordinary word ends in one of these, so whatever comes before it is another word: `csrftoken`, `dbpassword`.
  /(token|secret|credential|pass ?word|pass ?phrase|pass ?code|passwd|verifier)s?(set|hash|key|data|value)?\b/,
  /\b(pwd|creds|jwt|bearer|csrf|xsrf|anti ?forgery|[th]?otp|otpauth|nonce|pkce|mnemonic|authori[sz]ation|cv[vc])s?\b/,
  /\b(api|access|private|priv|signing|encryption|session|auth|master|client|app|hmac|recovery|[mt]fa|2 ?fa|factor) ?keys?\b/,
  /\b(access|auth|login|device|reset|recovery|backup|verification|security|sms|[mt]fa|2 ?fa|factor|one ?time) ?codes?\b/,
  /\b((j|php)?sess(ion)? ?id|(session|auth|set) ?cookies?|cookie ?jar|auth ?header|o ?auth( 2)? ?state)\b/,
  /\b(([mt]fa|2 ?fa|factor) ?seed|base ?32|captcha|pgt|(cas|service|proxy) ?ticket|seed ?phrase|saml ?(response|assertion)|card ?number)\b/,
  // These are ordinary in longer names: `authType`, `boardingPass`, `mapPin`.
  /\bo?auth$|^(pass|pin|sid|cookies|([a-z]+ )?pw)$/,
)

/** Text that is a credential under any name. No branch can start inside what another try has scanned, so it is linear. */
const CREDENTIAL_TEXT = anyOf(
  /(^|[^\w-]|%\w\w)eyJ[\w-]{8,}\.[\w-]*\./, // a JWT or a JWE
  /^[Bb]earer +\S+$|\b([Bb]earer|BEARER)( |%20)(?![a-z]+\b)[\w.~+/-]{8}/,
  /^Basic [\w+/]{12,}={0,2}$|:\/\/[^\s/:@]*:[^\s/@]+@/, // a password in a header or a URL
  /\b(gh[opsur]_|github_pat_|glpat-|[sr]k_live_|xox[abpr]-|ya29\.)[\w-]{20}/, // tokens that their issuers mark
  /^(?=.*[2-7])(?=.*[A-Z])([A-Z2-7]{16}|[A-Z2-7]{32}|[A-Z2-7]{52})$/, // the seed of one-time passwords, in base 32
  /PRIVATE KEY-----|otpauth:\/\/|^\$(2[aby]|argon2\w+|scrypt|pbkdf2[\w-]*)\$/,
)

const WORDS = /[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+/g
/** The name of a parameter in a URL, a form or a cookie header. */
const PARAMETER = /(?:^|[?&#;] ?)([\w.-]+)=[^&;]/g
const STARTS_AS_JSON = /^\s*["[{]/

const MAX_KNOWN_NAMES = 4096
const MAX_KNOWN_LENGTH = 64
/** Most values repeat the same few keys. */
const known = new Map<string, boolean>()

/** Whether the name has a word for a credential, in any spelling: `accessToken`, `X-API-Key`, but not `author`. */
export function namesCredential(name: string): boolean {
  let verdict = known.get(name)
  if (verdict !== undefined) return verdict
  // The second reading ignores case, for names such as `APIkey`.
  verdict = [name, name.toLowerCase()].some((spelling) =>
    CREDENTIAL_NAME.test((spelling.match(WORDS) ?? []).join(' ').toLowerCase()),
  )
  if (known.size === MAX_KNOWN_NAMES) known.clear()
  if (name.length <= MAX_KNOWN_LENGTH) known.set(name, verdict)
  return verdict
}

/** Whether a JSON text has a credential at any depth, also in JSON or a query string inside one of its strings. */
export function holdsCredential(json: string): boolean {
  const pending = [parsed(json)]
  while (pending.length > 0) {
    const value = pending.pop()
    if (typeof value === 'string') {
      if (isCredential(value)) return true
      pending.push(parsed(value))
    } else if (Array.isArray(value)) {
      for (const item of value) pending.push(item)
    } else if (typeof value === 'object' && value !== null) {
      if (isLabelledCredential(value)) return true
      for (const [key, inner] of Object.entries(value)) {
        if (namesCredential(key) || (key.length > 16 && isCredential(key))) return true
        pending.push(inner)
      }
    }
  }
  return false
}

function isCredential(text: string): boolean {
  if (CREDENTIAL_TEXT.test(text)) return true
  if (!text.includes('=')) return false
  for (const [, name] of text.matchAll(PARAMETER)) if (namesCredential(name!)) return true
  return false
}

/** A password's hash and salt, a private JWK, or the `{ key, value }` in which the stores keep an unusual key. */
function isLabelledCredential(object: { key?: unknown }): boolean {
  if (('hash' in object && 'salt' in object) || ('kty' in object && ('d' in object || 'k' in object))) return true
  return 'value' in object && typeof object.key === 'string' && namesCredential(object.key)
}

/** Undefined unless the text is a JSON string, array or object. */
function parsed(text: string): unknown {
  try {
    return STARTS_AS_JSON.test(text) ? JSON.parse(text) : undefined
  } catch {
    return undefined
  }
}

function anyOf(...patterns: RegExp[]): RegExp {
  return new RegExp(patterns.map(({ source }) => source).join('|'))
}
