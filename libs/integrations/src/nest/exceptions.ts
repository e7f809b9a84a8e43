import { type ArgumentsHost, type ExecutionContext, HttpException, Logger } from '@nestjs/common'
import { failureBodyOf, INTERNAL_ERROR } from '../request/failures.js'
import { failGrpcCall, GRPC_CODES, grpcCallIn, grpcMetadataIn } from './grpc.js'
import { isEventHandler } from './metadata.js'
import { settleBy } from './refusal.filter.js'

export const logger: Logger = new Logger('Sojourn')

function httpExceptionFor(error: unknown): HttpException | undefined {
  const body = failureBodyOf(error, logger)
  return body && new HttpException(body, body.statusCode, { cause: error })
}

/** Converts the exception to the class that the handler's transport passes on to its caller unchanged. */
export async function inTransport(host: ArgumentsHost | undefined, exception: HttpException): Promise<Error> {
  const body = exception.getResponse() as { code?: string; message?: string }
  if (host?.getType() === 'ws') {
    const { WsException } = await import('@nestjs/websockets')
    return new WsException({ status: 'error', ...body })
  }
  if (host?.getType() !== 'rpc') return exception
  const { RpcException } = await import('@nestjs/microservices')
  const status = exception.getStatus()
  const args = host.getArgs()
  // gRPC has one status for both kinds of 401, and carries nothing else of the body but a text.
  const details = body.code === 'STEP_UP_REQUIRED' ? `${body.code}: ${body.message}` : body.message
  const error = grpcMetadataIn(args) ? { ...body, code: GRPC_CODES[status], details } : body
  const refusal = new RpcException(error)
  if (grpcCallIn(args)) settleBy(refusal, () => failGrpcCall(args, error))
  return refusal
}

export async function rethrow(host: ArgumentsHost | undefined, error: unknown): Promise<never> {
  const exception = httpExceptionFor(error)
  const handler = (host as Partial<ExecutionContext> | undefined)?.getHandler?.()
  // An event has no caller to hear this, and before Nest 12 nothing else logs it.
  if (exception && handler && isEventHandler(handler))
    logger.error(`An event for ${handler.name} failed: ${exception.message}`)
  throw exception ? await inTransport(host, exception) : error
}

/** The error response for a handler that wrote its own response, and so bypassed the exception filters. */
export function bodyFor(error: unknown): { status: number; json: string } {
  const exception = httpExceptionFor(error)
  if (exception) return { status: exception.getStatus(), json: JSON.stringify(exception.getResponse()) }
  logger.error(error)
  return { status: 500, json: JSON.stringify(INTERNAL_ERROR) }
}
