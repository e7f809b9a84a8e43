import type { Count } from './views.js'

export const ERROR_CODES = [
  'INVALID_REQUEST',
  'UNAUTHENTICATED',
  'FORBIDDEN',
  'SESSION_NOT_FOUND',
  'SESSION_EXISTS',
  'GROUP_NOT_FOUND',
  'GROUP_IN_USE',
  'CURSOR_EXPIRED',
  'VERSION_CONFLICT',
  'TOO_LARGE',
  'LIMIT_REACHED',
  'SESSION_UNREADABLE',
  'UNAVAILABLE',
  'OUTCOME_UNKNOWN',
  // A cursor holds a code's index, so new codes go last.
  'LOGIN_REQUIRED',
  'STEP_UP_REQUIRED',
] as const

export type ErrorCode = (typeof ERROR_CODES)[number]

/** How far a `revoke`, `amend` or `erase` got before it had to stop. */
export interface Progress {
  /** How many sessions have been ended or amended, by this call and by the earlier calls that it resumed. */
  count: Count
  /** Pass it as `after`, with the rest of the request unchanged, to go on from there. */
  next: string
}

/** What an error can say beyond its code and message. Every transport carries these. */
export interface ErrorDetails {
  /** How far a revoke, an amend or an erase came. */
  progress?: Progress
  /** No node is known to serve a partition that the call needs, so a retry at once is of no use. */
  noHolder?: true
  /** No node that can be asked keeps the history that the call needs. */
  noHistory?: true
  /** With `SESSION_NOT_FOUND`: the id was replaced in the last minute, and its session is still live. */
  justRenewed?: true
  /** With `INVALID_REQUEST`: some of the providers that have given the principal, one of which the call must name. */
  issuers?: string[]
}

const DETAILS = ['progress', 'noHolder', 'noHistory', 'justRenewed', 'issuers'] as const

export function detailsOf(source: ErrorDetails): ErrorDetails {
  return Object.fromEntries(DETAILS.filter((name) => source[name]).map((name) => [name, source[name]]))
}

/** Whether the same call may succeed later. */
export function isTransient(error: unknown): error is SojournError {
  const { code } = (error ?? {}) as Partial<SojournError>
  return code === 'UNAVAILABLE' || code === 'OUTCOME_UNKNOWN'
}

/** Marks a `SojournError`, whichever copy of this module created it. The symbol's key must never change. */
const BRAND = Symbol.for('sojourn.SojournError')

/**
 * Thrown when a call is refused or fails. After `OUTCOME_UNKNOWN` the call may have applied: retry it with the same
 * command id. Any other code means that nothing changed, except that a bulk change such as `amend` may have changed
 * some of its sessions. The message never contains a session id, a key or a value.
 */
export class SojournError extends Error implements ErrorDetails {
  static {
    // An application can load several copies of this class, from two packages or as both ESM and CommonJS. `instanceof`
    // matches an instance of any copy, and works as usual for a subclass.
    Object.defineProperty(this.prototype, BRAND, { value: true })
    Object.defineProperty(this, Symbol.hasInstance, {
      value(this: unknown, candidate: unknown): boolean {
        return this === SojournError
          ? BRAND in Object(candidate)
          : Function.prototype[Symbol.hasInstance].call(this, candidate)
      },
    })
  }

  override readonly name = 'SojournError'
  declare readonly progress?: Progress
  declare readonly noHolder?: true
  declare readonly noHistory?: true
  declare readonly justRenewed?: true
  declare readonly issuers?: string[]

  constructor(
    readonly code: ErrorCode,
    message: string,
    options: ErrorDetails & { cause?: unknown } = {},
  ) {
    super(message, options)
    Object.assign(this, detailsOf(options))
  }
}
