import { Inject } from '@nestjs/common'
import { MessagePattern } from '@nestjs/microservices'
import type { Answer, Caller, SessionNode } from '#engine'
import { NODE } from '#host'
import { CurrentCaller } from '../auth/api-key.guard.js'
import { ApiController } from '../calls/api-controller.decorator.js'
import { Fields } from '../calls/fields.decorator.js'

/** Over TCP there is no cookie, and `verify` takes an id as any other call does. */
@ApiController()
export class VerifyMessageController {
  constructor(@Inject(NODE) private readonly node: SessionNode) {}

  @MessagePattern('sojourn.verify')
  verify(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'verify', fields)
  }
}
