import { Delete, Get, HttpCode, Inject, Patch, Post } from '@nestjs/common'
import { MessagePattern } from '@nestjs/microservices'
import type { Answer, Caller, SessionNode } from '#engine'
import { NODE } from '#host'
import { CurrentCaller } from '../auth/api-key.guard.js'
import { ApiController } from '../calls/api-controller.decorator.js'
import { Fields } from '../calls/fields.decorator.js'
import { Operation } from '../calls/route.js'

/** What can be done with one session by whoever has its id. */
@ApiController()
export class SessionsController {
  constructor(@Inject(NODE) private readonly node: SessionNode) {}

  @Post('/v1/sessions')
  @MessagePattern('sojourn.create')
  @Operation('create', 'Create a session')
  create(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'create', fields)
  }

  @Get('/v1/session')
  @MessagePattern('sojourn.get')
  @Operation('get', 'Read a session without extending it')
  get(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'get', fields)
  }

  @Post('/v1/session/access')
  @HttpCode(200)
  @MessagePattern('sojourn.access')
  @Operation('access', 'Read a session and extend it')
  access(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'access', fields)
  }

  @Patch('/v1/session')
  @MessagePattern('sojourn.update')
  @Operation('update', 'Change a session atomically')
  update(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'update', fields)
  }

  @Post('/v1/session/renew-id')
  @HttpCode(200)
  @MessagePattern('sojourn.renewId')
  @Operation('renewId', 'Give a session a new id')
  renewId(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'renewId', fields)
  }

  @Post('/v1/session/passivate')
  @HttpCode(204)
  @MessagePattern('sojourn.passivate')
  @Operation('passivate', 'Drop a session from memory')
  passivate(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'passivate', fields)
  }

  @Get('/v1/session/past')
  @MessagePattern('sojourn.recall')
  @Operation('recall', 'Read a session as it was when this id opened it')
  recall(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'recall', fields)
  }

  @Get('/v1/session/devices')
  @MessagePattern('sojourn.devices')
  @Operation('devices', "List the sessions of this session's principal")
  devices(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'devices', fields)
  }

  @Delete('/v1/session/devices/:handle')
  @MessagePattern('sojourn.logoutDevice')
  @Operation('logoutDevice', "End one of the same principal's sessions")
  logoutDevice(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'logoutDevice', fields)
  }

  @Delete('/v1/session/devices')
  @MessagePattern('sojourn.logoutOthers')
  @Operation('logoutOthers', "End the principal's other sessions")
  logoutOthers(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'logoutOthers', fields)
  }

  @Delete('/v1/session')
  @HttpCode(204)
  @MessagePattern('sojourn.invalidate')
  @Operation('invalidate', 'End a session')
  invalidate(@CurrentCaller() caller: Caller, @Fields() fields: object): Promise<Answer> {
    return this.node.call(caller, 'invalidate', fields)
  }
}
