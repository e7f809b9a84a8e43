import { type ArgumentsHost, HttpException, Logger } from '@nestjs/common'
import type { ErrorCode } from '#contract'
import { failGrpcCall, GRPC_CODES, grpcCallIn, grpcMetadataIn } from './grpc.js'
import { settleBy } from './refusal.filter.js'

/** The HTTP status and message for the application's own caller, by error code. Any other error stays a 500. */
const REFUSALS: Partial<Record<ErrorCode, [status: number, message: string]>> = {
  SESSION_NOT_FOUND: [401, 'The session has ended'],
  LIMIT_REACHED: [429, 'There are too many sessions'],
  UNAVAILABLE: [503, 'The session service is unavailable'],
  OUTCOME_UNKNOWN: [503, 'The session service is unavailable'],
}

const logger = new Logger('Sojourn')

/** Logs the cause of an outage, since Nest logs no `HttpException`. */
function httpExceptionFor(error: unknown): HttpException | undefined {
  const { code, message: cause } = error as { code: ErrorCode; message: string }
  const [statusCode, message] = REFUSALS[code] ?? []
  if (!statusCode) return undefined
  if (statusCode >= 500) logger.error(cause)
  return new HttpException({ statusCode, code, message }, statusCode, { cause: error })
}

/** Converts the exception to the class that the handler's transport passes on to its caller unchanged. */
export async function inTransport(host: ArgumentsHost | undefined, exception: HttpException): Promise<Error> {
  const body = exception.getResponse() as object
  if (host?.getType() === 'ws') {
    const { WsException } = await import('@nestjs/websockets')
    return new WsException({ status: 'error', ...body })
  }
  if (host?.getType() !== 'rpc') return exception
  const { RpcException } = await import('@nestjs/microservices')
  const status = exception.getStatus()
  const args = host.getArgs()
  const error = grpcMetadataIn(args) ? { ...body, code: GRPC_CODES[status] } : body
  const refusal = new RpcException(error)
  if (grpcCallIn(args)) settleBy(refusal, () => failGrpcCall(args, error))
  return refusal
}

export async function rethrow(host: ArgumentsHost | undefined, error: unknown): Promise<never> {
  const exception = httpExceptionFor(error)
  throw exception ? await inTransport(host, exception) : error
}

/** The error response for a handler that wrote its own response, and so bypassed the exception filters. */
export function bodyFor(error: unknown): { status: number; json: string } {
  const exception = httpExceptionFor(error)
  if (exception) return { status: exception.getStatus(), json: JSON.stringify(exception.getResponse()) }
  logger.error(error)
  return { status: 500, json: '{"statusCode":500,"message":"Internal server error"}' }
}

export function logLateFailure(error: unknown): void {
  logger.error(`A session was changed after its answer had left, and could not be saved: ${String(error)}`)
}

export function logLateCookie(): void {
  logger.warn('A session was begun or logged in after the headers had left, which is too late for its cookie')
}
