// What counts as a credential when no setting says so. A value that is wrongly sealed is only missing from the history,
// while one that is wrongly left in the clear outlasts the logout, so a doubtful case is sealed.

/** Tested on a name's words, in lower case and joined by spaces. ` ?` also admits words that were run together. */
const CREDENTIAL_NAME = anyOf(
  // No ordinary word ends in one of these, so whatever comes before it is another word: `csrftoken`, `dbpassword`.
  /(token|secret|credential|pass ?word|pass ?phrase|pass ?code|passwd|verifier)s?(set|hash|(access)?key|data|value|string|confirm(ation)?|plain)?\b/,
  /\b(pwd|psw|pswd|(pw|pwd|pass)hash|creds|jwt|bearer|csrf|xsrf|anti ?forgery|[th]?otp|otpauth|nonce|pkce|mnemonic|authori[sz]ation|cv[vc])s?\b/,
  /\b(api|access|private|priv|signing|encryption|session|auth|master|client|app|hmac|recovery|[mt]fa|2 ?fa|factor) ?keys?\b/,
  /\b(access|auth|login|device|reset|recovery|backup|verification|verify|confirmation|e ?mail|pin|security|sms|[mt]fa|2 ?fa|factor|one ?time) ?codes?\b/,
  /\b((j|php)?sess(ion)? ?id|(session|auth|set) ?cookies?|cookie ?jar|(auth|cookie) ?header|security ?answer|client ?assertion|o ?auth( 2)? ?state)\b/,
  /\b(([mt]fa|2 ?fa|factor) ?seed|base ?32|captcha|pgt|(cas|service|proxy) ?ticket|seed ?phrase|saml ?(response|assertion)|card ?number)\b/,
  // These are ordinary in longer names: `authType`, `boardingPass`, `mapPin`.
  /\bo?auth$|^(sid|cookies|([a-z]+ )?pw|two ?factor|[mt]fa|2 fa)$/,
  /^((new|old|current|confirm|user|admin|hashed|smtp|db) )?(pass|pin)( (\d|hash|confirm))?$/,
)

/** Text that is a token under any name. No branch can start inside what another try has scanned, so it is linear. */
const TOKEN = anyOf(
  /(^|[^\w-]|%\w\w)([\w-]{0,32}[_-])?(eyJ|eyA|ewo)[\w-]{8,}\.[\w-]*\./, // a JWT or a JWE
  // A short word after "bearer" is prose, or a product's name.
  /^[Bb]earer +(?![A-Z][a-z]+$)\S+$|\b([Bb]earer|BEARER)( |%20)(?![A-Za-z-]{1,19}(?![\w+/-]))[\w.~+/-]{8}/,
  /(^|[Aa]uthorization: ?)Basic [\w+/]{12,}={0,2}(\s|$)|:\/\/[^\s/:@]*:[^\s/@]+@/, // a password in a header or a URL
  /\b(gh[opsur]_|github_pat_|glpat-|[sr]k_(live|test)_|sk-(proj|ant)-|xox[abpr]-|ya29\.)[\w-]{20}/, // marked by their issuers
  /\bsid=s(:|%3A)/, // the signed cookie of another session
  /PRIVATE KEY-----|otpauth:\/\/|^\$(2[aby]|argon2\w+|scrypt|pbkdf2[\w-]*)\$/,
)
/** The seed of one-time passwords, in base 32. */
const SEED = /^(?=.*[2-7])(?=.*[A-Z])([A-Z2-7]{16}|[A-Z2-7]{32}|[A-Z2-7]{52})$/
/** The keys by which a form's field, a header or a validator's error says what its `value` is. */
const LABELS = ['key', 'name', 'path', 'param', 'field']

const WORDS = /[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+/g
/** The name of a parameter in a URL, a form, a cookie header or a connection string, or of a key in quoted JSON. */
const PARAMETER = /(?:^|[?&#; ])([\w.[\]-]+)=[^&;= ]|"([\w.-]+)" ?: ?"/g
const ESCAPE = /%([0-7][\da-f])/gi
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
      if (isToken(value) || SEED.test(value)) return true
      pending.push(parsed(value))
    } else if (Array.isArray(value)) {
      for (const item of value) {
        if (isHeader(item)) return true
        pending.push(item)
      }
    } else if (typeof value === 'object' && value !== null) {
      if (isLabelledCredential(value as Record<string, unknown>)) return true
      for (const [key, inner] of Object.entries(value)) {
        if (isCredentialEntry(key, inner)) return true
        pending.push(inner)
      }
    }
  }
  return false
}

/** Whether a text is a token, or has a credential as one of its parameters. */
export function isToken(text: string): boolean {
  if (TOKEN.test(text)) return true
  if (!/[=%"]/.test(text)) return false
  const unescaped = text.replace(ESCAPE, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)))
  for (const [, parameter, key] of unescaped.matchAll(PARAMETER))
    if (namesCredential(parameter ?? key!)) return true
  return false
}

/** A flag such as `hasPassword` is none. */
function isCredentialEntry(key: string, value: unknown): boolean {
  return (typeof value !== 'boolean' && namesCredential(key)) || (key.length > 16 && isToken(key))
}

/** One of a list of pairs, such as `Headers` gives. */
function isHeader(item: unknown): boolean {
  return Array.isArray(item) && item.length === 2 && typeof item[0] === 'string' && namesCredential(item[0])
}

/** A password's hash and salt, a private JWK, or a value beside its name, which is also how the stores keep an unusual key. */
function isLabelledCredential(object: Record<string, unknown>): boolean {
  if (('hash' in object && 'salt' in object) || ('kty' in object && ('d' in object || 'k' in object)))
    return true
  const isLabel = (label: unknown): boolean => typeof label === 'string' && namesCredential(label)
  return 'value' in object && LABELS.some((key) => isLabel(object[key]))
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
