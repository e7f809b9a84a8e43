import type { ExecutionContext } from '@nestjs/common'
import { attachment } from '../tracking/attachment.js'
import type { KeepAlive } from './keep-alive.js'
import type { OpenSession } from './open-session.js'

/** What the guard, the interceptor and the parameter decorator of one request share. */
export interface Scope {
  session: OpenSession
  keepAlive?: KeepAlive
  /** An outer interceptor commits, so that what inner ones change goes into the same commit. */
  intercepted?: boolean
}

const entries = attachment<{ opening: Promise<Scope>; scope?: Scope }>()

/** Not a provider, because a parameter decorator cannot be given one. */
export const scopes = {
  open(context: ExecutionContext, open: () => Promise<Scope>): Promise<Scope> {
    const key = keyOf(context)
    if (!key) throw new TypeError(`Sojourn has no session for a handler of type "${context.getType()}"`)
    let entry = entries.get(key)
    if (!entry) entries.set(key, (entry = { opening: open().then((scope) => (entry!.scope = scope)) }))
    return entry.opening
  },

  find(context: ExecutionContext): Scope | undefined {
    const key = keyOf(context)
    return key && entries.get(key)?.scope
  },
}

/** Each enhancer gets a context of its own, but the request or the transport's context in it is the same. */
function keyOf(context: ExecutionContext): object | undefined {
  if (context.getType() === 'http') return context.switchToHttp().getRequest<object>()
  return context.getType() === 'rpc' ? context.switchToRpc().getContext<object | undefined>() : undefined
}
