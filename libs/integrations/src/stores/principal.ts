import { issuerName } from '#contract'
import { isToken } from '#credentials'
import { isName } from './attribute-names.js'

/** Such as a Mongo `ObjectId`. */
export interface ObjectId {
  toString(): string
}

export type UserId = string | number | bigint | ObjectId | null | undefined

/** An id that a provider gave. Another provider can give the same one to somebody else. */
export class IssuedId {
  constructor(
    private readonly id: string,
    readonly issuer: string,
  ) {}

  toString(): string {
    return this.id
  }
}

/** The user's id, `UNNAMED`, or undefined if the place shows no login. */
type Found = string | IssuedId | typeof UNNAMED | undefined

/** Someone is logged in, but has no id that can be a principal. `isUser` accepts it, and `principalFrom` does not. */
const UNNAMED = {}

/**
 * Where a login is kept, other than by Passport. The first row that gives an id wins. The application's own ids come
 * before a provider's, since its tokens may be those of a linked account.
 */
const LOGINS: [key: string, read: (value: unknown) => Found][] = [
  ['user', (user) => (typeof user === 'object' ? userIn(user) : undefined)],
  ['userId', userIn],
  ['user_id', userIn],
  // Below the ids, because beside one of them a text is likely a name for display.
  ['user', (user) => (typeof user === 'object' ? undefined : userIn(user))],
  // AdminJS requires only an address.
  ['adminUser', (admin) => either(userIn(admin), () => userIn(at(admin, 'email')))],
  // express-openid-connect
  ['data', (data) => subjectOf(at(data, 'id_token'))],
  ['grant', (grant) => grantUser(at(grant, 'response'), at(grant, 'provider'))],
  ['keycloak-token', (text) => keycloakUser(parsed(text))],
  // openid-client leaves its tokens to the application, and these are their usual places.
  ['tokens', idTokenUser],
  ['tokenSet', idTokenUser],
  ['id_token', subjectOf],
  ['idToken', subjectOf],
]

/** The default principal of an Express session. */
export function expressUser(session: object): UserId {
  return loggedIn(session, at(at(session, 'passport'), 'user'))
}

/** @fastify/passport keeps the user directly in `passport`. A session shared with Express has `passport.user`. */
export function fastifyUser(session: object): UserId {
  const passport = at(session, 'passport')
  return loggedIn(session, isObject(passport) && 'user' in passport ? passport.user : passport)
}

/** Whether a value means that a user is logged in. As in Passport, 0 is a user and false is not. */
export function isUser(value: unknown): boolean {
  return Boolean(value) || value === 0
}

/** Who gave the id, if that is known. */
export function issuerFrom(user: UserId): string | undefined {
  return user instanceof IssuedId ? issuerName(user.issuer) : undefined
}

/** Converts a user id as `String(id)` would. Returns null if the value is not an id or not a valid principal. */
export function principalFrom(user: unknown): string | null {
  const id = isObject(user) ? idOf(user) : user
  const isId = typeof id === 'string' || typeof id === 'number' || typeof id === 'bigint'
  return isId && isName(String(id)) ? String(id) : null
}

/** Prefers `toJSON`, since its result is what the next request will find in the session in place of the object. */
function idOf(user: { toJSON?: () => unknown; toString?: () => unknown }): unknown {
  if (typeof user.toJSON === 'function') return user.toJSON()
  if (Array.isArray(user) || typeof user.toString !== 'function') return undefined
  const text = user.toString()
  return text === Object.prototype.toString.call(user) ? undefined : text
}

/** This runs at every load and save, so it stops at the first id, and decodes a token only if it gets that far. */
function loggedIn(session: object, passportsUser: unknown): Found {
  let found = userIn(passportsUser)
  for (const [key, read] of LOGINS) {
    if (isNamed(found)) break
    const value = at(session, key)
    if (isUser(value)) found = read(value) ?? found
  }
  return found
}

/** Takes an id, a whole user, or a user that was serialized as JSON or as a JWT. */
function userIn(given: unknown): Found {
  const user = parsed(isObject(given) && typeof given.toJSON === 'function' ? given.toJSON() : given)
  if (!isObject(user)) return isUser(user) ? nameFrom(user) : undefined
  const id = idIn(user) ?? idIn(user.profile) ?? idIn(user.claims) ?? idTokenUser(user) ?? principalFrom(user)
  return id ?? (Object.keys(user).length > 0 ? UNNAMED : undefined)
}

function idIn(user: unknown, provider?: unknown): Found {
  for (const key of ['id', '_id', 'sub']) {
    const id = at(user, key)
    const name = isUser(id) ? nameFrom(id) : undefined
    if (!isNamed(name)) continue
    if (key === 'sub') return issued(name, at(user, 'iss') ?? provider ?? providerIn(user))
    return issued(name, provider ?? (key === 'id' ? providerIn(user) : undefined))
  }
  return undefined
}

/**
 * The provider of a Passport profile, which `_json` shows it to be. Beside any other id, `provider` may only say how
 * one of the application's own users logged in this time, and to trust it would hide their other logins from them.
 */
function providerIn(user: unknown): unknown {
  return at(user, '_json') ? at(user, 'provider') : undefined
}

function issued(name: Found, issuer: unknown): Found {
  return typeof name === 'string' && typeof issuer === 'string' && isName(issuer)
    ? new IssuedId(name, issuer)
    : name
}

/** A principal is stored in the clear, so a credential must never become one. */
function nameFrom(id: unknown): Found {
  if (typeof id === 'string' && isToken(id)) return subjectOf(id)
  return principalFrom(id) ?? UNNAMED
}

/** A response with an `error` is no login, and holds whatever the visitor put into the callback's address. */
function grantUser(response: unknown, provider: unknown): Found {
  if (!isObject(response) || response.error) return undefined
  const tokens = response.raw ?? response
  return either(
    idTokenUser(tokens),
    () =>
      idIn(at(at(response.jwt, 'id_token'), 'payload')) ??
      idIn(response.profile, provider) ??
      (response.access_token || at(tokens, 'access_token') ? UNNAMED : undefined),
  )
}

/** Keycloak gives an ID token only for the scope `openid`, but its access token has the same subject. */
function keycloakUser(tokens: unknown): Found {
  return subjectOf(at(tokens, 'id_token') ?? at(tokens, 'access_token'))
}

function idTokenUser(tokens: unknown): Found {
  return subjectOf(at(tokens, 'id_token') ?? at(tokens, 'idToken'))
}

function subjectOf(token: unknown): Found {
  if (typeof token !== 'string' || token === '') return undefined
  const claims = claimsOf(token)
  return issued(principalFrom(claims?.sub) ?? UNNAMED, claims?.iss)
}

/** The signature is not checked: the library that stored the token has accepted it. */
export function claimsOf(token: string): Record<string, unknown> | undefined {
  const parts = token.split('.')
  const claims = parts.length === 3 ? parsed(Buffer.from(parts[1]!, 'base64url').toString()) : undefined
  return isObject(claims) ? claims : undefined
}

function either(first: Found, second: () => Found): Found {
  return isNamed(first) ? first : (second() ?? first)
}

function isNamed(found: Found): boolean {
  return found !== undefined && found !== UNNAMED
}

/** The object that a text holds as JSON. Any other value is returned as it is. */
function parsed(value: unknown): unknown {
  if (typeof value !== 'string' || !/^\s*(?:\{|\[\s*["[{])/.test(value)) return value
  try {
    return JSON.parse(value)
  } catch {
    return value
  }
}

function at(value: unknown, key: string): unknown {
  return isObject(value) ? value[key] : undefined
}

function isObject(value: unknown): value is Record<string, unknown> & { toJSON?: () => unknown } {
  return typeof value === 'object' && value !== null
}
