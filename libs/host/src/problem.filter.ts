import { Catch, HttpException, Inject, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common'
import type { FastifyReply } from 'fastify'
import { throwError, type Observable } from 'rxjs'
import { LIMITS } from '#contract'
import type { Logger } from '#log'
import { failureOf } from './failure.js'
import { sendProblem } from './problem.js'
import { LOGGER } from './tokens.js'

/** Replacements for Nest's and Fastify's own error messages, which would echo the URL and headers. */
const DETAILS: Record<number, string> = {
  404: 'there is no such route; /openapi.json on an API node lists them',
  413: `the request is over the limit of ${LIMITS.requestBytes} bytes`,
  415: 'the Content-Type must be application/json',
}

@Catch()
export class ProblemFilter implements ExceptionFilter {
  constructor(@Inject(LOGGER) private readonly logger: Logger) {}

  catch(error: unknown, host: ArgumentsHost): Observable<never> | void {
    // The TCP connection formats errors itself, since it has to for the calls in a batch anyway.
    if (host.getType() === 'rpc') return throwError(() => error)
    const reply = host.switchToHttp().getResponse<FastifyReply>()
    // Fastify marks a body that it could not read, such as one that was cut off, with a `statusCode`.
    const status =
      error instanceof HttpException ? error.getStatus() : (error as { statusCode?: number }).statusCode
    if (status === undefined || status >= 500) return sendProblem(reply, failureOf(error, this.logger))

    const code = status === 413 ? 'TOO_LARGE' : 'INVALID_REQUEST'
    const message = DETAILS[status] ?? 'the request cannot be read'
    sendProblem(reply, { code, message }, status === 404 ? 404 : undefined)
  }
}
