import { Controller, Get, Inject, Req, Res } from '@nestjs/common'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { SojournError, type Verified } from '#contract'
import type { SessionNode } from '#engine'
import { NODE } from '#host'
import { apiKeyOf } from '../calls/read-request.js'
import { idsIn } from './cookie-ids.js'
import { findLogin } from './find-login.js'
import { RefusalsService } from './refusals.service.js'
import { LOGIN_HEADERS, readParameters, VERIFY_ROUTE } from './verify.route.js'

/** Answers a reverse proxy that asks whether to admit a visitor. */
@Controller()
export class VerifyController {
  constructor(
    @Inject(NODE) private readonly node: SessionNode,
    @Inject(RefusalsService) private readonly refusals: RefusalsService,
  ) {}

  /** The answer has no body, since nginx would close the connection rather than read one. */
  @Get(VERIFY_ROUTE.path)
  async verify(@Req() request: FastifyRequest, @Res() reply: FastifyReply): Promise<void> {
    try {
      const caller = this.node.authenticate(apiKeyOf(request))
      const { asked, cookieNames } = readParameters(request)
      const ids = idsIn(request.headers.cookie ?? '', cookieNames)
      const login = await findLogin(this.node, caller, ids, asked)
      for (const [field, header] of Object.entries(LOGIN_HEADERS)) {
        const text = login[field as keyof Verified]
        if (text) void reply.header(header, encodeURIComponent(text))
      }
      void reply.send()
    } catch (error) {
      const refusal = asOutage(error)
      this.refusals.explain(refusal, reply)
      throw refusal
    }
  }
}

/** To a proxy it is all one whether an access that got no answer was recorded. */
function asOutage(error: unknown): unknown {
  return error instanceof SojournError && error.code === 'OUTCOME_UNKNOWN'
    ? new SojournError('UNAVAILABLE', 'the login could not be checked in time', { cause: error })
    : error
}
