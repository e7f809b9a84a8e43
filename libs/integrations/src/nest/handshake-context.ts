// Nest runs no guard as a client connects, so the module makes the context that a guard would get for a message.
import type { ArgumentsHost, ExecutionContext, Type } from '@nestjs/common'

/** A guard that looks for a `request` gets what Nest would give it, but is written for HTTP or GraphQL. */
export type Argument = 'client' | 'data' | 'request'

/** What a guard may want of each argument, unless it asks through `switchToWs`. */
const ARGUMENTS: Record<string | symbol, Argument[]> = {
  0: ['client', 'request'],
  1: ['data'],
  2: ['request'],
}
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
      if (Object.hasOwn(ARGUMENTS, key)) ARGUMENTS[key]!.forEach(onRead)
      return Reflect.get(target, key)
    },
  })
  const getClient = (): unknown => (onRead('client'), client)
  const [getRequest, getData] = [(): unknown => watched[0], (): unknown => watched[1]]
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
