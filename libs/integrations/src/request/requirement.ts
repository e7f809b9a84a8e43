// What a route asks of its caller's session.
import { z } from 'zod'
import { checkOptions } from '#client/core'
import { assertLoggedIn } from '#contract'
import { isRefusal } from '../tracking/refusals.js'
import type { RequestSession } from './request-session.js'

export interface Requirement {
  /** A `login`, any live `session`, or `nothing`. */
  require?: 'login' | 'session' | 'nothing'
  /** Requires a login that is at most this old. An older one is refused with `STEP_UP_REQUIRED`. */
  authenticatedWithinSeconds?: number
  /** Requires a login of this type, or of one of these. Another is refused with `STEP_UP_REQUIRED`. */
  authType?: string | string[]
}

export interface SessionRouteOptions extends Requirement {
  /** False reads the session without extending it, so that polling does not keep it alive. */
  extend?: boolean
}

export type Denial = 'LOGIN_REQUIRED' | 'STEP_UP_REQUIRED'

/** The method by which a guard asks a session's request to admit it. The same in every copy of this module. */
export const ADMIT = Symbol.for('sojourn.admit')

export interface Gated {
  [ADMIT](requirement: Requirement): Promise<Denial | undefined>
}

const AUTH_TYPE = z.string().min(1)

export const ROUTE_OPTIONS = z.strictObject({
  extend: z.boolean().optional(),
  require: z.enum(['login', 'session', 'nothing']).optional(),
  authenticatedWithinSeconds: z.number().positive().optional(),
  // It is never split at commas, which a name may contain.
  authType: z
    .custom<string | string[]>(
      (value) => AUTH_TYPE.or(z.array(AUTH_TYPE).min(1)).safeParse(value).success,
      'must be a name, or a list of one or more names',
    )
    .optional(),
})

/** A misspelt or contradictory option throws, since it would leave a route open. A step-up implies `require: 'login'`. */
export function checkRouteOptions<T extends SessionRouteOptions>(
  owner: string,
  schema: z.ZodType<T>,
  given: unknown,
): T {
  const options = checkOptions(owner, schema, given)
  if (!asksForStepUp(options)) return options
  if ((options.require ?? 'login') === 'login') return { ...options, require: 'login' }
  throw new TypeError(
    `${owner} option "require" must be 'login' beside authenticatedWithinSeconds or authType`,
  )
}

export function asksForStepUp({ authenticatedWithinSeconds, authType }: Requirement): boolean {
  return authenticatedWithinSeconds !== undefined || authType !== undefined
}

/** Judges a session by what it shows, at the time `now`. Returns undefined if it will do. */
export function denialOf(
  session: Partial<RequestSession>,
  { require = 'login', ...needs }: Requirement,
  now?: number,
): Denial | undefined {
  if (require === 'nothing') return undefined
  if (require === 'session') return session.isNew ? 'LOGIN_REQUIRED' : undefined
  const { principal = null, authType = null, authenticatedAt = null } = session
  try {
    assertLoggedIn({ principal, authType, authenticatedAt }, needs, now)
    return undefined
  } catch (error) {
    return denialIn(error)
  }
}

/** Rethrows any other error. */
export function denialIn(error: unknown): Denial {
  if (isRefusal(error, 'LOGIN_REQUIRED')) return 'LOGIN_REQUIRED'
  if (isRefusal(error, 'STEP_UP_REQUIRED')) return 'STEP_UP_REQUIRED'
  throw error
}

/** A step-up says what would do, so that a front end can ask the user for it. */
export function denialBodyOf(
  code: Denial,
  { authenticatedWithinSeconds, authType }: Requirement,
): { statusCode: 401; code: Denial; message: string } & Requirement {
  if (code === 'LOGIN_REQUIRED') return { statusCode: 401, code, message: 'Unauthorized' }
  const message = 'A newer or stronger login is required'
  return { statusCode: 401, code, message, authenticatedWithinSeconds, authType }
}
