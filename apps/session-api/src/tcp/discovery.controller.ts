import { Controller, Inject, UseGuards } from '@nestjs/common'
import { MessagePattern } from '@nestjs/microservices'
import type { Caller, SessionNode } from '#engine'
import { NODE } from '#host'
import { ApiKeyGuard, CurrentCaller } from '../auth/api-key.guard.js'

/** What a client asks in order to choose a node. Like every answer on this transport, these are JSON text. */
@Controller()
export class DiscoveryController {
  constructor(@Inject(NODE) private readonly node: SessionNode) {}

  /** Needs no key. */
  @MessagePattern('sojourn.ping')
  ping(): string {
    return JSON.stringify(this.node.pong())
  }

  /** Needs a key, with any scope. */
  @UseGuards(ApiKeyGuard)
  @MessagePattern('sojourn.routes')
  routes(@CurrentCaller() caller: Caller): string {
    return JSON.stringify(this.node.routes(caller))
  }
}
