import { Delete, Get, HttpCode, Inject, Patch, Post } from '@nestjs/common'
import { MessagePattern } from '@nestjs/microservices'
import { OPERATORS } from '#contract'
import type { Answer, Caller, SessionNode } from '#engine'
import { NODE } from '#host'
import { CurrentCaller } from '../auth/api-key.guard.js'
import { ApiController } from '../calls/api-controller.decorator.js'
import { Fields } from '../calls/fields.decorator.js'
import { Operation, OPTIONS } from '../calls/route.js'

/** Operations across an application's sessions, or on one session by its handle. */
@ApiController()
export class AdminController {
  constructor(@Inject(NODE) private readonly node: SessionNode) {}

  @Get('/v1/sessions')
  @MessagePattern('sojourn.find')
  @Operation('find', 'List sessions')
  find(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'find', fields)
  }

  @Get('/v1/sessions/count')
  @MessagePattern('sojourn.count')
  @Operation('count', 'Count sessions')
  count(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'count', fields)
  }

  @Delete('/v1/sessions')
  @MessagePattern('sojourn.revoke')
  @Operation('revoke', 'End the sessions that match')
  revoke(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'revoke', fields)
  }

  @Patch('/v1/sessions')
  @MessagePattern('sojourn.amend')
  @Operation('amend', 'Change the sessions that match')
  amend(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'amend', fields)
  }

  @Get('/v1/sessions/:handle')
  @MessagePattern('sojourn.inspect')
  @Operation('inspect', 'Show a session, now or in the past')
  inspect(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'inspect', fields)
  }

  @Delete('/v1/sessions/:handle')
  @Operation('revoke', 'End one session', ['timeoutMs', 'commandId', 'elapsedMs'])
  revokeOne(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'revoke', fields)
  }

  @Patch('/v1/sessions/:handle')
  @Operation('amend', 'Change one session', [...OPERATORS, ...OPTIONS, 'commandId'])
  amendOne(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'amend', fields)
  }

  @Post('/v1/sessions/warm')
  @HttpCode(200)
  @MessagePattern('sojourn.warm')
  @Operation('warm', 'Load the sessions that match into memory')
  warm(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'warm', fields)
  }

  @Get('/v1/stats')
  @MessagePattern('sojourn.stats')
  @Operation('stats', "Show the application's statistics", OPTIONS)
  stats(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'stats', fields)
  }

  @Post('/v1/stats/reset')
  @HttpCode(200)
  @Operation('stats', 'Reset the statistics', OPTIONS)
  resetStats(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'stats', { ...fields, reset: true })
  }

  @Get('/v1/cluster')
  @MessagePattern('sojourn.cluster')
  @Operation('cluster', "List the cluster's members")
  cluster(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'cluster', fields)
  }
}
