import type { EventEmitter } from 'node:events'
import type { IncomingMessage } from 'node:http'
import { attachment } from '../tracking/attachment.js'
import type { EndWatcher, WatchedSession } from './end-watcher.js'
import type { HttpRequest, SessionCookie } from './session-cookie.js'

/** A socket of socket.io, or one of ws. */
interface Client extends Partial<EventEmitter> {
  handshake?: HttpRequest & { auth?: { sessionId?: unknown } }
  connected?: boolean
  disconnect?(): void
  readyState?: number
  close?: (code: number, reason: string) => void
}

const OPEN = 1
const POLICY_VIOLATION = 1008

const connections = attachment<SocketConnection>()

export function isClient(candidate: object): boolean {
  const { handshake, readyState, close } = candidate as Client
  return handshake !== undefined || (typeof readyState === 'number' && typeof close === 'function')
}

/** What the messages of one socket share: whose socket it is, and the end of that session. */
export class SocketConnection implements WatchedSession {
  /** The id that the socket was last seen with. */
  id?: string
  /** Commits in flight, any of which may be renewing the id. */
  readonly saving = new Set<{ isSaving: boolean }>()

  /** Set once a message has logged in or out, which outdates the handshake. */
  private issued?: string | null
  private ending = new AbortController()
  private guarded = false
  private stopWatching?: () => void

  private constructor(
    private readonly client: Client,
    private readonly handshake?: HttpRequest,
    private readonly given?: unknown,
  ) {
    client.once?.(client.handshake ? 'disconnect' : 'close', () => this.stopWatching?.())
  }

  /** ws shows the request that opened a socket only as it connects, so the first call must bring it. */
  static of(client: object, request?: IncomingMessage, given?: unknown): SocketConnection {
    let connection = connections.get(client)
    if (!connection) {
      const { handshake } = client as Client
      connection = new SocketConnection(client, handshake ?? request, handshake?.auth?.sessionId ?? given)
      connections.set(client, connection)
    }
    return connection
  }

  /** For a GraphQL context that has kept nothing of its socket but the request that opened it. */
  static openedBy(request: object): SocketConnection | undefined {
    const { upgrade, socket } = request as IncomingMessage & { upgrade?: boolean }
    if (!upgrade) return undefined
    // ws leaves itself on the network socket, under a symbol that it does not export.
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
    return this.handshake ? cookie.valuesIn(this.handshake) : []
  }

  /** After a logout the dead id stays watched, so that the socket closes once the answer has left. */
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

  ended(): void {
    this.stopWatching = undefined
    this.ending.abort()
    if (!this.guarded) return
    if (this.client.disconnect) this.client.disconnect()
    else this.client.close?.(POLICY_VIOLATION, 'The session has ended')
  }

  private watch(watcher: EndWatcher): void {
    if (this.client.connected ?? this.client.readyState === OPEN) this.stopWatching ??= watcher.watch(this)
  }
}
