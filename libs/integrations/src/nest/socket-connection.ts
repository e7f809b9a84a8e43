import type { EventEmitter } from 'node:events'
import type { IncomingMessage } from 'node:http'
import type { SojournError } from '#contract'
import type { EndWatcher, WatchedSession } from '../request/end-watcher.js'
import type { SessionCookie } from '../request/session-cookie.js'
import type { Login } from '../request/session-write.js'
import type { HttpRequest } from './http-exchange.js'

/** The request that opened a socket. That of socket.io has an `address` in place of a `socket`. */
type Handshake = HttpRequest & { address?: string }

/** A socket of socket.io, or one of ws. */
interface Client extends Partial<EventEmitter> {
  handshake?: Handshake & { auth?: { sessionId?: unknown } }
  connected?: boolean
  disconnect?(): void
  /** What carries a socket of socket.io. */
  conn?: { close(): void }
  readyState?: number
  close?: (code: number, reason: string) => void
}

const OPEN = 1
const POLICY_VIOLATION = 1008
const TRY_AGAIN_LATER = 1013

const connections = new WeakMap<object, SocketConnection>()

/** What stands in for a ws client during its handshake counts as one. */
export function isClient(candidate: object): boolean {
  if (connections.has(candidate)) return true
  const { handshake, readyState, close } = candidate as Client
  return handshake !== undefined || (typeof readyState === 'number' && typeof close === 'function')
}

/** The state that the messages of one socket share: its credentials, and the watch for its session's end. */
export class SocketConnection implements WatchedSession {
  /** The id that the socket was last seen with. */
  id?: string
  /** Commits in flight, any of which may be renewing the id. */
  readonly saving = new Set<{ isSaving: boolean }>()

  /** The id from a later login or first write, or null after a logout. It overrides the handshake's credentials. */
  private issued?: string | null
  private ending = new AbortController()
  private guarded = false
  private stopWatching?: () => void

  private constructor(
    private readonly client: Client,
    private readonly handshake?: Handshake,
    private readonly given?: unknown,
  ) {
    client.once?.(client.handshake ? 'disconnect' : 'close', () => this.stopWatching?.())
  }

  /** ws exposes the request that opened a socket only on connection, so the first call must pass `request`. */
  static of(client: object, request?: IncomingMessage, given?: unknown): SocketConnection {
    let connection = connections.get(client)
    if (!connection) {
      const { handshake } = client as Client
      connection = new SocketConnection(client, handshake ?? request, handshake?.auth?.sessionId ?? given)
      connections.set(client, connection)
    }
    return connection
  }

  /** Finds the connection from its upgrade request, for a GraphQL context that has only that request. */
  static openedBy(request: object): SocketConnection | undefined {
    const { upgrade, socket } = request as IncomingMessage & { upgrade?: boolean }
    if (!upgrade) return undefined
    // ws stores its WebSocket on the network socket, under a symbol that it does not export.
    const values = Object.getOwnPropertySymbols(socket).map((key) => Reflect.get(socket, key) as unknown)
    const client = values.find((value) => typeof value === 'object' && value !== null && isClient(value))
    return client ? SocketConnection.of(client, request as IncomingMessage) : undefined
  }

  get isSaving(): boolean {
    return [...this.saving].some(({ isSaving }) => isSaving)
  }

  credentials(cookie: SessionCookie): unknown[] {
    if (this.issued !== undefined) return [this.issued]
    if (this.given !== undefined) return [this.given]
    return cookie.valuesIn(this.handshake?.headers.cookie)
  }

  /** The address is the peer's, since neither library can be told to trust a proxy. */
  device(): Login['device'] {
    if (!this.handshake) return undefined
    const { headers, address, socket } = this.handshake
    return { userAgent: headers['user-agent'], address: address ?? socket?.remoteAddress }
  }

  /** Switches to a new id. After a logout the old id stays watched, so that the socket closes after the response. */
  follow(id: string | null, byLogin: boolean): void {
    this.issued = id
    if (id === null || (this.guarded && !byLogin)) return
    this.id = id
    if (this.ending.signal.aborted) this.ending = new AbortController()
  }

  signal(watcher: EndWatcher): AbortSignal {
    this.watch(watcher)
    return this.ending.signal
  }

  closeAtEnd(watcher: EndWatcher): void {
    this.guarded = true
    this.watch(watcher)
  }

  ended({ code }: SojournError): void {
    const isOutage = code === 'UNAVAILABLE'
    this.stopWatching = undefined
    this.ending.abort()
    // The session may turn out to be live, for a later message.
    if (isOutage) this.ending = new AbortController()
    if (this.guarded) this.close(isOutage)
  }

  /** After an outage the client may come back, which socket.io's does by itself unless it was told to disconnect. */
  close(isOutage: boolean): void {
    const { client } = this
    if (isOutage && client.conn) client.conn.close()
    else if (client.disconnect) client.disconnect()
    else if (isOutage) client.close?.(TRY_AGAIN_LATER, 'The session service is unavailable')
    else client.close?.(POLICY_VIOLATION, 'The session has ended')
  }

  private watch(watcher: EndWatcher): void {
    if (this.client.connected ?? this.client.readyState === OPEN) this.stopWatching ??= watcher.watch(this)
  }
}
