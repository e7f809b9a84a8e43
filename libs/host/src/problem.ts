import { STATUS_CODES } from 'node:http'
import type { FastifyReply } from 'fastify'
import type { Count, Progress } from '#contract'
import type { Failure } from './failure.js'

export const PROBLEM_TYPE = 'application/problem+json'

export const STATUS_OF: Record<Failure['code'], number> = {
  INVALID_REQUEST: 400,
  UNAUTHENTICATED: 401,
  LOGIN_REQUIRED: 401,
  STEP_UP_REQUIRED: 401,
  FORBIDDEN: 403,
  SESSION_NOT_FOUND: 404,
  SESSION_EXISTS: 409,
  GROUP_NOT_FOUND: 404,
  GROUP_IN_USE: 409,
  CURSOR_EXPIRED: 410,
  VERSION_CONFLICT: 412,
  TOO_LARGE: 413,
  LIMIT_REACHED: 429,
  SESSION_UNREADABLE: 500,
  INTERNAL: 500,
  UNAVAILABLE: 503,
  OUTCOME_UNKNOWN: 504,
}

/** The problem details of RFC 9457. */
export interface Problem {
  title: string
  status: Count
  code: Failure['code']
  detail: string
  /** How far a revoke, an amend or an erase came. */
  progress?: Progress
  /** No node serves a partition that the call needs. */
  noHolder?: true
  /** The id was replaced in the last minute, and its session is still live. */
  justRenewed?: true
}

export function problemJson(
  { code, message, progress, noHolder, justRenewed }: Failure,
  status = STATUS_OF[code],
): string {
  return JSON.stringify({
    title: STATUS_CODES[status]!,
    status,
    code,
    detail: message,
    progress,
    noHolder,
    justRenewed,
  } satisfies Problem)
}

export function sendProblem(reply: FastifyReply, failure: Failure, status = STATUS_OF[failure.code]): void {
  if (failure.code === 'UNAUTHENTICATED') void reply.header('www-authenticate', 'Bearer')
  if (failure.code === 'UNAVAILABLE') void reply.header('retry-after', '1')
  void reply.code(status).type(PROBLEM_TYPE).send(problemJson(failure, status))
}
