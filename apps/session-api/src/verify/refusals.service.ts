import { Inject, Injectable, type OnModuleInit } from '@nestjs/common'
import { HttpAdapterHost } from '@nestjs/core'
import type { FastifyInstance, FastifyReply } from 'fastify'
import { SojournError, type ErrorCode } from '#contract'
import { LOGGER } from '#host'
import type { Logger } from '#log'
import { ERROR_HEADER, MASK_HEADER, VERIFY_ROUTE } from './verify.route.js'

const OF_THE_VISITOR: ErrorCode[] = ['LOGIN_REQUIRED', 'STEP_UP_REQUIRED']
const OF_THE_PROXY: ErrorCode[] = ['UNAUTHENTICATED', 'FORBIDDEN', 'INVALID_REQUEST', 'TOO_LARGE']
const LOG_EVERY_MS = 60_000

/** Makes the cause of a refused check visible, although the proxy may drop the body and its operator never sees it. */
@Injectable()
export class RefusalsService implements OnModuleInit {
  private readonly loggedAt = new Map<ErrorCode, number>()

  constructor(
    @Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost,
    @Inject(LOGGER) private readonly logger: Logger,
  ) {}

  /** `RequestCheckService` refuses a new connection's wrong key before the controller runs. */
  onModuleInit(): void {
    this.adapterHost.httpAdapter
      .getInstance<FastifyInstance>()
      .addHook('onError', (request, reply, error, done) => {
        if (request.routeOptions.url === VERIFY_ROUTE.path) this.explain(error, reply)
        done()
      })
      .addHook('onSend', (request, reply, payload, done) => {
        const isMasked =
          MASK_HEADER in request.headers && OF_THE_PROXY.includes(reply.getHeader(ERROR_HEADER) as ErrorCode)
        if (isMasked) void reply.code(500).removeHeader('www-authenticate').removeHeader('content-type')
        done(null, isMasked ? '' : payload)
      })
  }

  explain(error: unknown, reply: FastifyReply): void {
    if (!(error instanceof SojournError)) return void reply.header(ERROR_HEADER, 'INTERNAL')
    const { code, message } = error
    void reply.header(ERROR_HEADER, code)
    // HTTP wants a challenge with each 401, and nginx passes this header on unasked.
    if (OF_THE_VISITOR.includes(code)) void reply.header('www-authenticate', `Sojourn error="${code}"`)
    if (!OF_THE_PROXY.includes(code)) return

    const now = performance.now()
    if (now - (this.loggedAt.get(code) ?? -Infinity) < LOG_EVERY_MS) return
    this.loggedAt.set(code, now)
    this.logger.warn({ peer: reply.request.ip, code }, `a proxy cannot check logins: ${message}`)
  }
}
