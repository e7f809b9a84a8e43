import {
  createParamDecorator,
  Inject,
  Injectable,
  type CanActivate,
  type ExecutionContext,
} from '@nestjs/common'
import type { FastifyRequest } from 'fastify'
import type { Caller, SessionNode } from '#engine'
import { NODE } from '#host'
import { apiKeyOf } from '../calls/read-request.js'
import { callerOf, type MessageContext } from '../tcp/message-context.js'

/** Accepts a call if its API key is known. The engine checks whether the key has the call's scope. */
@Injectable()
export class ApiKeyGuard implements CanActivate {
  constructor(@Inject(NODE) private readonly node: SessionNode) {}

  canActivate(context: ExecutionContext): boolean {
    const rpc = context.switchToRpc()
    carrierOf(context).caller =
      context.getType() === 'http'
        ? this.node.authenticate(apiKeyOf(context.switchToHttp().getRequest<FastifyRequest>()))
        : callerOf(this.node, rpc.getData(), rpc.getContext<MessageContext>().sender)
    return true
  }
}

/** Injects the caller that `ApiKeyGuard` authenticated. */
export const CurrentCaller: () => ParameterDecorator = createParamDecorator(
  (_data: unknown, context: ExecutionContext) => carrierOf(context).caller,
)

function carrierOf(context: ExecutionContext): { caller?: Caller } {
  return context.getType() === 'http'
    ? context.switchToHttp().getRequest()
    : context.switchToRpc().getContext()
}
