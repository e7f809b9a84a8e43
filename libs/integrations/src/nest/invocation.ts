// Finds the request or the message in whatever Nest hands to a guard, a filter, a middleware or a service.
import type { IncomingMessage } from 'node:http'
import type { ArgumentsHost } from '@nestjs/common'
import { SocketConnection, isClient } from './socket-connection.js'
import { grpcMetadataIn } from './grpc.js'
import { argsOf } from './handshake-context.js'
import { HttpExchange } from './http-exchange.js'

/** `key` is the same object for everything that takes part in one request or message, and for nothing else. */
export type Invocation = { key: object } & (
  | { over: 'http'; exchange: HttpExchange }
  | { over: 'socket'; connection: SocketConnection }
  | { over: 'rpc'; host: ArgumentsHost }
)

/** A request, or a GraphQL context as the drivers and the usual `context` functions shape it. */
interface CredentialSource {
  headers?: unknown
  req?: CredentialSource
  request?: CredentialSource
  res?: object
  reply?: { request?: CredentialSource }
  /** Set by graphql-ws. */
  extra?: { socket?: object; request?: IncomingMessage }
  connectionParams?: { sessionId?: unknown }
}

/** An identity for one message of a socket or a custom transport, for which Nest has only an argument list. */
class Message {}

export function isHost(source: object): source is ArgumentsHost {
  return typeof (source as ArgumentsHost).switchToHttp === 'function'
}

export function invocationOf(source: object): Invocation {
  const call = isHost(source) ? invocationInHost(source) : invocationInObject(source)
  if (call) return call
  throw new TypeError(
    isHost(source)
      ? `Sojourn has no session for a handler of type "${source.getType()}"`
      : 'SessionLoader.load takes an execution context, an arguments host, a request or a socket',
  )
}

function invocationInHost(host: ArgumentsHost): Invocation | undefined {
  const args = argsOf(host) as object[]
  switch (host.getType<string>()) {
    case 'http':
      return overHttp(args[0]!, args[1])
    case 'graphql':
      return invocationInGraphql(args[2] ?? {})
    case 'ws':
      // The marker goes before the last argument, because Nest expects the pattern to be last.
      return { over: 'socket', key: messageIn(args, -1), connection: SocketConnection.of(args[0]!) }
    case 'rpc':
      return {
        over: 'rpc',
        key: grpcMetadataIn(args) ?? rpcContextIn(args) ?? messageIn(args, args.length),
        host,
      }
    default:
      return undefined
  }
}

function invocationInObject(source: object): Invocation | undefined {
  if (isClient(source)) return { over: 'socket', key: {}, connection: SocketConnection.of(source) }
  if ((source as CredentialSource).headers) return overHttp(source)
  if ('getData' in source && 'getContext' in source)
    return invocationInHost(hostOfMessage(source as MessageContext))
  return invocationInGraphql(source)
}

function invocationInGraphql(context: CredentialSource): Invocation | undefined {
  const { extra, connectionParams } = context.extra ? context : (context.req ?? {})
  if (extra?.socket) {
    const connection = SocketConnection.of(extra.socket, extra.request, connectionParams?.sessionId)
    return { over: 'socket', key: context, connection }
  }
  const request = context.reply?.request ?? context.req ?? context.request
  if (!request?.headers) return undefined
  const connection = SocketConnection.openedBy(request)
  return connection
    ? { over: 'socket', key: context, connection }
    : overHttp(request, context.reply ?? context.res)
}

function overHttp(request: object, response?: object): Invocation {
  const exchange = HttpExchange.of(request, response)
  return { over: 'http', key: exchange, exchange }
}

/** Returns a `BaseRpcContext`, which is unique to one message. Any other context may be shared between messages. */
function rpcContextIn([, context]: (object | undefined)[]): object | undefined {
  return typeof (context as Partial<ArgumentsHost> | undefined)?.getArgByIndex === 'function'
    ? context
    : undefined
}

/** Finds or inserts the `Message` marker in `args`. Guards, interceptors and pipes all get this list or a copy. */
function messageIn(args: unknown[], place: number): Message {
  let message = args.find((arg) => arg instanceof Message)
  if (!message) args.splice(place, 0, (message = new Message()))
  return message
}

/** What Nest injects as the request into a request-scoped provider of a microservice. */
interface MessageContext {
  getData(): unknown
  getContext(): unknown
}

function hostOfMessage(message: MessageContext): ArgumentsHost {
  const args = [message.getData(), message.getContext()]
  return {
    getType: () => 'rpc',
    getArgs: () => args,
    getArgByIndex: (index: number) => args[index],
    switchToRpc: () => message,
  } as ArgumentsHost
}

/** The default `sessionIdOf`: reads the id or ticket from gRPC metadata (whose keys ignore case) or the payload. */
export function idInMessage(host: ArgumentsHost): unknown {
  const metadata = grpcMetadataIn(host.getArgs())
  return (
    metadata?.get('session-id')[0] ??
    metadata?.get('sessionId')[0] ??
    host.switchToRpc().getData<{ sessionId?: unknown } | null>()?.sessionId
  )
}
