import { applyDecorators, Controller, UseGuards, UseInterceptors } from '@nestjs/common'
import { ApiKeyGuard } from '../auth/api-key.guard.js'
import { AnswerInterceptor } from './answer.interceptor.js'

/** A controller whose handlers need an API key, and return the engine's `Answer`. */
export function ApiController(): ClassDecorator {
  return applyDecorators(Controller(), UseGuards(ApiKeyGuard), UseInterceptors(AnswerInterceptor))
}
