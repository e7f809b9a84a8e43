import type { EventEmitter } from 'node:events'

interface GrpcMetadata {
  get(key: string): unknown[]
  getMap(): object
}

/** INVALID_ARGUMENT, UNAUTHENTICATED, RESOURCE_EXHAUSTED, INTERNAL and UNAVAILABLE, by HTTP status. */
export const GRPC_CODES: Record<number, number> = { 400: 3, 401: 16, 429: 8, 500: 13, 503: 14 }

/** Undefined if these are not the arguments of a gRPC handler. */
export function grpcMetadataIn([first, second]: unknown[]): GrpcMetadata | undefined {
  const candidates = [second, (first as { metadata?: unknown } | null | undefined)?.metadata]
  return candidates.find((each): each is GrpcMetadata => typeof (each as GrpcMetadata)?.getMap === 'function')
}

/** Returns the gRPC call object if the handler manages the call itself, as with `@GrpcStreamCall()`. */
export function grpcCallIn(args: unknown[]): EventEmitter | undefined {
  return typeof args[1] !== 'object' && grpcMetadataIn(args) ? (args[0] as EventEmitter) : undefined
}

/** Fails a call from `grpcCallIn`: by its callback if it has one response, or by an `error` event if it streams. */
export function failGrpcCall([call, callback]: unknown[], error: object): void {
  if (callback) (callback as (error: object) => void)(error)
  else (call as EventEmitter).emit('error', error)
}
