import { Controller, Get, UseGuards } from '@nestjs/common'
import type { KeyDescription } from '#contract'
import type { Caller } from '#engine'
import { ApiKeyGuard, CurrentCaller } from '../auth/api-key.guard.js'

/** Tells any known key what it may do, so that a tool need not offer what would be refused. It reads no session. */
@Controller()
@UseGuards(ApiKeyGuard)
export class KeyController {
  @Get('/v1/key')
  key(@CurrentCaller() { actor, application, scopes }: Caller): KeyDescription {
    return { name: actor, application: application.name, scopes: [...scopes] }
  }
}
