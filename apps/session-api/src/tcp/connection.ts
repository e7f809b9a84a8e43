import { setMaxListeners } from 'node:events'
import type { Socket } from 'node:net'
import { frame, FrameReader, FramingError, LIMITS, SojournError } from '#contract'
import { tlsSecretOf } from '#engine'
import { isObject, type KeyOwner, type Peer, type Peers } from '#host'
import type { Logger } from '#log'
import { WAS_FROZEN, type FreezeWatch } from '../calls/freeze-watch.js'
import type { Sender } from './message-context.js'
import type { Patterns } from './patterns.js'

/** Past this much unsent output, the peer's requests are left unread until it has caught up. */
const PAUSE_ABOVE = 1024 * 1024
/** Requests read before the pause still produce answers. Past this much unsent output, the peer is dropped. */
const DROP_ABOVE = 128 * 1024 * 1024
/** How long a peer may leave its answers unread. */
const STALL_MS = 30_000
/** How long the peer has to close its side after ours ends. Closing sooner could reset answers in transit. */
const LINGER_MS = 1000
/** What Node reads from a socket at a time. A read this large means that more is waiting. */
const FULL_READ = 64 * 1024
/** How many characters of an incomplete frame are searched for the API key. */
const KEY_WITHIN = 4096
/** A forwarded request is larger: it has an envelope, and is serialised again, which turns `1e20` into 21 digits. */
const FORWARD_LIMIT = 5 * LIMITS.requestBytes

export interface ConnectionContext {
  patterns: Patterns
  freeze: FreezeWatch
  peers: Peers
  logger: Logger
}

/** One client of the TCP port. Nothing that it sent is ever logged, since a frame holds ids and keys. */
export class ClientConnection implements Sender {
  private readonly ended = new AbortController()
  readonly gone: AbortSignal = this.ended.signal

  private readonly socket: Socket
  private readonly reader = new FrameReader(
    (json) => this.onFrame(json),
    (id) => this.onOversized(id),
  )
  private readonly uncork = (): void => this.socket.uncork()
  private unanswered = 0
  private isDraining = false
  private isGarbled = false
  private hasLookedForKey = false
  private secret?: string

  constructor(
    private readonly peer: Peer,
    private readonly context: ConnectionContext,
  ) {
    const socket = (this.socket = peer.socket)
    setMaxListeners(0, this.gone)
    socket.setNoDelay(true).setKeepAlive(true, STALL_MS).setTimeout(STALL_MS).setEncoding('utf8')
    // A peer that has half-closed the connection must still get its answers.
    socket.allowHalfOpen = true
    socket.on('end', () => this.drain())
    // A half-close looks the same as a disconnect, so on either, long polls return at once with what they have.
    for (const event of ['end', 'close']) socket.on(event, () => this.ended.abort())
    socket.on('data', (chunk: string) => this.read(chunk))
    socket.on('drain', () => socket.resume())
    socket.on('error', () => socket.destroy())
    socket.on('timeout', () => {
      if (socket.writableLength > 0) context.peers.drop(peer, 'unread')
    })
  }

  get tlsSecret(): string {
    return (this.secret ??= tlsSecretOf(this.socket))
  }

  /** Refuses further calls, and closes once those in flight have been answered. */
  drain(): void {
    this.isDraining = true
    if (this.unanswered > 0 || this.socket.writableEnded) return
    this.socket.end(() => setTimeout(() => this.socket.destroy(), LINGER_MS).unref())
  }

  destroy(): void {
    this.socket.destroy()
  }

  showedKey(owner: KeyOwner): void {
    try {
      this.context.peers.admit(this.peer, owner)
    } catch (error) {
      this.drain()
      throw error
    }
  }

  showedClusterKey(): void {
    this.showedKey({})
    this.reader.limit = FORWARD_LIMIT
  }

  private onFrame(json: string): void {
    const { patterns, freeze, peers } = this.context
    peers.received(this.peer)
    const packet = parse(json)
    const id = idOf(packet)
    if (this.isDraining) return this.refuse(id, new SojournError('UNAVAILABLE', 'this node is shutting down'))
    if (freeze.isWaking) return this.refuse(id, new SojournError('UNAVAILABLE', WAS_FROZEN))

    this.unanswered++
    patterns.answer(packet.pattern, packet.data, this).then(
      (response) => this.settle(id, 'response', response),
      (error) => this.settle(id, 'err', patterns.errorJson(error)),
    )
  }

  private onOversized(id: string): void {
    this.context.peers.received(this.peer)
    const message = `the message is over the limit of ${this.reader.limit} characters`
    this.refuse(id, new SojournError('TOO_LARGE', message))
  }

  private read(chunk: string): void {
    if (this.isGarbled) return
    try {
      this.reader.push(chunk)
    } catch (error) {
      if (!(error instanceof FramingError)) throw error
      this.context.logger.warn(
        { peer: this.socket.remoteAddress },
        `closing a TCP connection: ${error.message}`,
      )
      this.isGarbled = true
      return this.drain()
    }
    if (this.reader.isMidFrame) this.holdUnfinished(chunk)
    if (chunk.length >= FULL_READ) this.yieldTurn()
  }

  /** Counts an incomplete frame's memory by whole chunks, since a slice of a string keeps all of it in memory. */
  private holdUnfinished(chunk: string): void {
    const { peers } = this.context
    if (!this.hasLookedForKey && !peers.hasKey(this.peer)) this.lookForKey()
    peers.receiving(this.peer, this.reader.isSkipping ? 0 : chunk.length)
  }

  /** Authenticates early, so that a large first frame is not held to the memory limit for peers without a key. */
  private lookForKey(): void {
    const start = this.reader.start(KEY_WITHIN)
    if (start === undefined) return
    this.hasLookedForKey = true
    try {
      const caller = this.context.patterns.authenticate(/"apiKey"\s*:\s*"([^"\\]*)"/.exec(start)?.[1])
      this.context.peers.admit(this.peer, caller)
    } catch (error) {
      // The frame is refused in the usual way once it is complete.
      if (!(error instanceof SojournError)) throw error
    }
  }

  /** Yields to other sockets. Node.js would otherwise read up to 2 MiB from this socket while the others wait. */
  private yieldTurn(): void {
    const { socket } = this
    socket.pause()
    setImmediate(() => socket.writableLength <= PAUSE_ABOVE && socket.resume())
  }

  private refuse(id: string | undefined, error: SojournError): void {
    this.send(id, 'err', this.context.patterns.errorJson(error))
  }

  private settle(id: string | undefined, field: 'response' | 'err', json: string): void {
    this.send(id, field, json)
    if (--this.unanswered === 0 && this.isDraining) this.drain()
  }

  /** A message without an id came from `ClientProxy.emit`, and nobody waits for its answer. */
  private send(id: string | undefined, field: 'response' | 'err', json: string): void {
    const { socket } = this
    if (id === undefined || !socket.writable) return
    if (socket.writableLength > DROP_ABOVE) return this.context.peers.drop(this.peer, 'unread')
    // Cork the socket, so that the answers that one commit or barrier releases are written in one system call.
    if (socket.writableCorked === 0) {
      socket.cork()
      process.nextTick(this.uncork)
    }
    socket.write(frame(`{"id":${id},"${field}":${json},"isDisposed":true}`))
    if (socket.writableLength > PAUSE_ABOVE) socket.pause()
  }
}

function parse(json: string): Record<string, unknown> {
  let packet: unknown
  try {
    packet = JSON.parse(json)
  } catch {
    throw new FramingError('a frame is not JSON')
  }
  if (!isObject(packet)) throw new FramingError('a frame is not a JSON object')
  return packet
}

function idOf({ id }: Record<string, unknown>): string | undefined {
  if (id === undefined) return undefined
  if (typeof id === 'number' || (typeof id === 'string' && id.length <= 128)) return JSON.stringify(id)
  throw new FramingError('the id of a frame is neither a number nor a short string')
}
