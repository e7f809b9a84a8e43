// What an application's own caller is told when a session cannot be loaded or saved.
import type { ErrorCode } from '#contract'
import { isRefusal } from '../tracking/refusals.js'

export interface Logger {
  warn(message: string): void
  error(error: unknown): void
}

export interface FailureBody {
  statusCode: number
  code: ErrorCode
  message: string
}

/** The HTTP status and message, by error code. Any other error stays a 500. */
const ANSWERS: Partial<Record<ErrorCode, [status: number, message: string]>> = {
  SESSION_NOT_FOUND: [401, 'The session has ended'],
  LIMIT_REACHED: [429, 'There are too many sessions'],
  UNAVAILABLE: [503, 'The session service is unavailable'],
  OUTCOME_UNKNOWN: [503, 'The session service is unavailable'],
}

export const INTERNAL_ERROR = { statusCode: 500, message: 'Internal server error' }

const sessionFailures = new WeakSet<object>()
const visitorsFaults = new WeakSet<object>()

/** Logs the cause of an outage, which the body leaves out. */
export function failureBodyOf(error: unknown, logger: Logger): FailureBody | undefined {
  const { code, message: cause } = Object(error) as { code: ErrorCode; message: string }
  if (visitorsFaults.has(error as object)) return { statusCode: 400, code, message: cause }
  const [statusCode, message] = ANSWERS[code] ?? []
  if (!statusCode || !message) return undefined
  if (statusCode >= 500) logger.error(cause)
  return { statusCode, code, message }
}

/** Rethrows the error of a `RequestSession`'s method. If the handler lets it pass, it is answered as a failed commit. */
export function asSessionFailure(error: unknown): never {
  sessionFailures.add(Object(error) as object)
  throw error
}

/** Rethrows the error of a call whose argument comes from the visitor, so that a malformed one is answered with 400. */
export function asVisitorsFault(error: unknown): never {
  if (isRefusal(error, 'INVALID_REQUEST')) visitorsFaults.add(error as object)
  throw error
}

/** False for an error with the same code from the handler's own call, which may be about another session. */
export function isSessionFailure(error: unknown): boolean {
  return sessionFailures.has(error as object)
}

export function logLateFailure(logger: Logger, error: unknown): void {
  logger.error(`A session was changed after its answer had left, and could not be saved: ${String(error)}`)
}
