import { STATUS_CODES } from 'node:http'
import type { FastifyReply } from 'fastify'
import { detailsOf, type Count, type ErrorDetails } from '#contract'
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
export interface Problem extends ErrorDetails {
  title: string
  status: Count
  code: Failure['code']
  detail: string
}

export function problemJson(failure: Failure, status = STATUS_OF[failure.code]): string {
  const { code, message: detail } = failure
  return JSON.stringify({
    title: STATUS_CODES[status]!,
    status,
    code,
    detail,
    ...detailsOf(failure),
  } satisfies Problem)
}

export function sendProblem(reply: FastifyReply, failure: Failure, status = STATUS_OF[failure.code]): void {
  if (failure.code === 'UNAUTHENTICATED') void reply.header('www-authenticate', 'Bearer')
  if (failure.code === 'UNAVAILABLE') void reply.header('retry-after', '1')
  void reply.code(status).type(PROBLEM_TYPE).send(problemJson(failure, status))
}
