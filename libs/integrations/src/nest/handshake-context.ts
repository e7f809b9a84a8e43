// Nest runs no guard as a client connects, so the module makes the context that a guard would get for a message.
import type { ArgumentsHost, ExecutionContext, Type } from '@nestjs/common'

/** A guard that asks for the `request` gets the client, as from Nest, but is written for HTTP. */
export type Argument = 'client' | 'data' | 'request'

const ARGUMENTS: Record<string | symbol, Argument> = { 0: 'client', 1: 'data' }
const realArgs = new WeakMap<object, unknown[]>()

/** `onRead` hears which of the arguments a guard picks. */
export function handshakeContext(
  gateway: Type,
  handler: object,
  client: object,
  onRead: (argument: Argument) => void,
): ExecutionContext {
  const pattern = Reflect.getMetadata('message', handler) as unknown
  const args = [client, undefined, pattern]
  const watched = new Proxy(args, {
    get(target, key): unknown {
      if (Object.hasOwn(ARGUMENTS, key)) onRead(ARGUMENTS[key]!)
      return Reflect.get(target, key)
    },
  })
  const [getClient, getData] = [(): unknown => watched[0], (): unknown => watched[1]]
  const getRequest = (): unknown => (onRead('request'), getClient())
  const context = {
    getType: () => 'ws',
    getClass: () => gateway,
    getHandler: () => handler,
    getArgs: () => watched,
    getArgByIndex: (index: number) => watched[index],
    switchToWs: () => ({ getClient, getData, getPattern: () => pattern }),
    switchToHttp: () => ({ getRequest, getResponse: getData }),
    switchToRpc: () => ({ getData: getClient, getContext: getData }),
  } as ExecutionContext
  realArgs.set(context, args)
  return context
}

export function isHandshake(host: ArgumentsHost): boolean {
  return realArgs.has(host)
}

/** For the module's own use, which must not count as the guard's. */
export function argsOf(host: ArgumentsHost): unknown[] {
  return realArgs.get(host) ?? host.getArgs()
}
