import { SojournError, type ErrorCode, type Progress } from '#contract'
import type { Logger } from '#log'

/** What a caller is told of an error, on either transport. */
export interface Failure {
  code: ErrorCode | 'INTERNAL'
  message: string
  progress?: Progress
  noHolder?: true
  justRenewed?: true
}

/** Anything but a `SojournError` is a bug: the operator gets its details, and the caller does not. */
export function failureOf(error: unknown, logger: Logger): Failure {
  if (error instanceof SojournError) {
    const { code, message, progress, noHolder, justRenewed } = error
    return { code, message, progress, noHolder, justRenewed }
  }
  logger.error({ err: error }, 'a call failed unexpectedly')
  return { code: 'INTERNAL', message: "the node failed unexpectedly; the cause is in the node's log" }
}

export function invalid(message: string): SojournError {
  return new SojournError('INVALID_REQUEST', message)
}
