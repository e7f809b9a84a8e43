export const ERROR_CODES = [
  'INVALID_REQUEST',
  'UNAUTHENTICATED',
  'FORBIDDEN',
  'SESSION_NOT_FOUND',
  'SESSION_EXISTS',
  'CURSOR_EXPIRED',
  'VERSION_CONFLICT',
  'TOO_LARGE',
  'LIMIT_REACHED',
  'SESSION_UNREADABLE',
  'UNAVAILABLE',
  'OUTCOME_UNKNOWN',
] as const

export type ErrorCode = (typeof ERROR_CODES)[number]

/**
 * Every refusal and failure of a call. Only `OUTCOME_UNKNOWN` may have changed something: repeat that call
 * with the same command id. A message never holds a session id, a key or a value.
 */
export class SojournError extends Error {
  override readonly name = 'SojournError'

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options)
  }
}
