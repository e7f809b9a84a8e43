import { Inject } from '@nestjs/common'
import { Ctx, MessagePattern } from '@nestjs/microservices'
import type { Answer, Caller, SessionNode } from '#engine'
import { NODE } from '#host'
import { CurrentCaller } from '../auth/api-key.guard.js'
import { ApiController } from '../calls/api-controller.decorator.js'
import { Fields } from '../calls/fields.decorator.js'
import type { MessageContext } from '../tcp/message-context.js'

/** Events over TCP: each message is one long poll, which ends with its connection. */
@ApiController()
export class EventPollController {
  constructor(@Inject(NODE) private readonly node: SessionNode) {}

  @MessagePattern('sojourn.events')
  poll(
    @CurrentCaller() caller: Caller,
    @Fields() fields: object,
    @Ctx() { sender }: MessageContext,
  ): Promise<Answer> {
    return this.node.call(caller, 'events', fields, sender.gone)
  }
}
