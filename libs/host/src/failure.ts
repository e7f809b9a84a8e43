import { detailsOf, SojournError, type ErrorCode, type ErrorDetails } from '#contract'
import type { Logger } from '#log'

/** What a caller is told of an error, on either transport. */
export interface Failure extends ErrorDetails {
  code: ErrorCode | 'INTERNAL'
  message: string
}

/** Anything but a `SojournError` is a bug: the operator gets its details, and the caller does not. */
export function failureOf(error: unknown, logger: Logger): Failure {
  if (error instanceof SojournError) return { code: error.code, message: error.message, ...detailsOf(error) }
  logger.error({ err: error }, 'a call failed unexpectedly')
  return { code: 'INTERNAL', message: "the node failed unexpectedly; the cause is in the node's log" }
}

export function invalid(message: string): SojournError {
  return new SojournError('INVALID_REQUEST', message)
}
