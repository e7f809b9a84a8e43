// express-openid-connect gives a store no request, only `{ data }`, where `data` is a property of the request. So at a
// login, that request is looked for among the open connections. Any other request costs one look into a set.
import { subscribe } from 'node:diagnostics_channel'
import type { Socket } from 'node:net'
import { isObject, type NewSession } from '#contract'
import { claimsOf } from '../stores/principal.js'
import { deviceOf } from '../stores/running-request.js'
import { attachment } from '../tracking/attachment.js'
import { responseOn } from './response-of.js'

const connections = new Set<Socket>()
let isWatching = false
const loadedTokens = attachment<unknown>()

/** Notes the connections of every HTTP server in the process, from now on. */
export function watchConnections(): void {
  if (isWatching) return
  isWatching = true
  subscribe('http.server.request.start', (message) => {
    const { socket } = message as { socket: Socket }
    if (connections.has(socket) || socket.destroyed) return
    connections.add(socket.once('close', () => connections.delete(socket)))
  })
}

/** The library keeps the session at a repeated login, so only its ID token shows one. */
export function noteLoadedToken({ data }: { data?: unknown }): void {
  if (isObject(data)) loadedTokens.set(data, data.id_token)
}

export function deviceBehind({ data }: { data?: unknown }): NewSession['device'] {
  if (!isObject(data) || !isFromLogin(data.id_token, loadedTokens.get(data))) return undefined
  for (const socket of connections) {
    const request = responseOn(socket)?.req
    // The library sets `openidState` in its callback route. The name of the session's property is an option.
    if (request && 'openidState' in request && Object.values(request).includes(data)) return deviceOf(request)
  }
  return undefined
}

/** A token from a refresh has the nonce of the one before it, or none. */
function isFromLogin(token: unknown, before: unknown): boolean {
  if (token === before || typeof token !== 'string') return false
  const nonce = claimsOf(token)?.nonce
  return nonce !== undefined && (typeof before !== 'string' || nonce !== claimsOf(before)?.nonce)
}
