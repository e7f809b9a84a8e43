import { isName } from './attribute-names.js'

/** Such as a Mongo `ObjectId`. */
export interface ObjectId {
  toString(): string
}

export type UserId = string | number | bigint | ObjectId | null | undefined

export function passportUser(session: object): UserId {
  return (session as { passport?: { user?: UserId } }).passport?.user
}

/** @fastify/passport keeps the user directly in `passport`. A session shared with Express has `passport.user`. */
export function fastifyPassportUser(session: object): UserId {
  const { passport } = session as { passport?: UserId }
  const isPassportsForm =
    typeof passport === 'object' &&
    passport !== null &&
    ('user' in passport || JSON.stringify(passport) === '{}')
  return isPassportsForm ? passportUser(session) : passport
}

/** Whether a value means that a user is logged in. As in Passport, 0 is a user and false is not. */
export function isUser(value: unknown): boolean {
  return Boolean(value) || value === 0
}

/** Converts a user id as `String(id)` would. Returns null if the value is not an id or not a valid principal. */
export function principalFrom(user: unknown): string | null {
  const id = typeof user === 'object' && user !== null ? idOf(user) : user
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
