import type { ServerResponse } from 'node:http'
import { Http2ServerResponse } from 'node:http2'
import type { Request } from 'express'
import { symbolWhere } from '../responses/holding.js'

/** Outside Express, only the socket, or in HTTP/2 the stream, leads from a request to its response. */
export function responseOf(request: Request): ServerResponse | undefined {
  if (request.res) return request.res
  const { stream } = request as { stream?: Record<symbol, ServerResponse> }
  const key = stream && symbolWhere(stream, (value) => value instanceof Http2ServerResponse)
  const current = key ? stream[key] : responseOn(request.socket)
  return current?.req === request ? current : undefined
}

/** The response that an HTTP/1 connection is sending, or is waiting for. */
export function responseOn(socket: object | undefined): ServerResponse | undefined {
  return (socket as { _httpMessage?: ServerResponse | null } | undefined)?._httpMessage ?? undefined
}
