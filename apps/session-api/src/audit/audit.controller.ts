import { Get, HttpCode, Inject, Post } from '@nestjs/common'
import { MessagePattern } from '@nestjs/microservices'
import type { Answer, Caller, SessionNode } from '#engine'
import { NODE } from '#host'
import { CurrentCaller } from '../auth/api-key.guard.js'
import { ApiController } from '../calls/api-controller.decorator.js'
import { Fields } from '../calls/fields.decorator.js'
import { Operation } from '../calls/route.js'

/** What has happened to sessions, from the audit trail. */
@ApiController()
export class AuditController {
  constructor(@Inject(NODE) private readonly node: SessionNode) {}

  @Get('/v1/sessions/:handle/history')
  @Operation('history', "List one session's events")
  sessionHistory(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'history', fields)
  }

  @Get('/v1/history')
  @MessagePattern('sojourn.history')
  @Operation('history', 'List past events')
  history(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'history', fields)
  }

  @Post('/v1/erasures')
  @HttpCode(200)
  @MessagePattern('sojourn.erase')
  @Operation('erase', "Erase a principal's sessions, or one session, from the history")
  erase(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'erase', fields)
  }
}
