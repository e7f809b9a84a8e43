import { Delete, Get, HttpCode, Inject, Post } from '@nestjs/common'
import { MessagePattern } from '@nestjs/microservices'
import type { Answer, Caller, SessionNode } from '#engine'
import { NODE } from '#host'
import { CurrentCaller } from '../auth/api-key.guard.js'
import { ApiController } from '../calls/api-controller.decorator.js'
import { Fields } from '../calls/fields.decorator.js'
import { Operation } from '../calls/route.js'

/** The consumer groups of listeners, projections and relays. */
@ApiController()
export class GroupsController {
  constructor(@Inject(NODE) private readonly node: SessionNode) {}

  @Get('/v1/groups')
  @MessagePattern('sojourn.groups')
  @Operation('groups', 'List consumer groups')
  groups(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'groups', fields)
  }

  @Post('/v1/groups/:name/reset')
  @HttpCode(200)
  @MessagePattern('sojourn.resetGroup')
  @Operation('resetGroup', "Move a consumer group's position")
  resetGroup(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'resetGroup', fields)
  }

  @Delete('/v1/groups/:name')
  @MessagePattern('sojourn.deleteGroup')
  @Operation('deleteGroup', 'Delete a consumer group')
  deleteGroup(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'deleteGroup', fields)
  }
}
