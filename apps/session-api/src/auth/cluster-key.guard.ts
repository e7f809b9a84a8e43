import { Inject, Injectable, type CanActivate, type ExecutionContext } from '@nestjs/common'
import type { NodeMessage, SessionNode } from '#engine'
import { invalid, isObject, NODE } from '#host'
import type { MessageContext } from '../tcp/message-context.js'

/** Accepts messages from other nodes and scavengers. API keys do not work here, and cluster keys work only here. */
@Injectable()
export class ClusterKeyGuard implements CanActivate {
  constructor(@Inject(NODE) private readonly node: SessionNode) {}

  canActivate(context: ExecutionContext): boolean {
    const rpc = context.switchToRpc()
    const { sender } = rpc.getContext<MessageContext>()
    if (!isObject(rpc.getData())) throw invalid('the payload must be an object')
    this.node.endpoint.authenticate(rpc.getData<NodeMessage>(), sender.tlsSecret)
    sender.showedClusterKey()
    return true
  }
}
