import { connect, isIP, type Socket } from 'node:net'
import { connect as connectTls, type ConnectionOptions } from 'node:tls'
import { frame, FrameReader, FramingError } from '#contract'

export interface Target {
  host: string
  port: number
  /** The host name as the user gave it. The node's TLS certificate must be valid for this name. */
  trustedName: string
  /** The id of the member expected at this address. Set only if the cluster advertised the address. */
  member?: string
}

/** A reply as Nest's TCP transport sends it. */
export interface ReplyFrame {
  id: string
  response?: unknown
  /** Nest's own errors can be bare strings, which have no `message`. */
  err?: { code?: string; message?: string } | null
}

export interface ChannelListener {
  /** Bytes have arrived, though perhaps not a whole reply yet. */
  heard(): void
  replied(reply: ReplyFrame): void
  /** Called once when the connection is lost, but not after `close` or `abandon`. */
  lost(why: string): void
}

/** Carries frames to one node and back. */
export interface Channel {
  send(id: string, pattern: string, data: string): void
  /** Closes, and drops whatever has not been delivered. */
  abandon(): void
}

const KEEP_ALIVE_MS = 15_000

/** One socket to one node. It does not reconnect, and never keeps the process alive. */
export class SocketChannel implements Channel {
  readonly socket: Socket

  private readonly tcp: Socket
  private closed = false

  constructor(
    { host, port, trustedName }: Target,
    tls: boolean | ConnectionOptions | undefined,
    private readonly listener: ChannelListener,
  ) {
    this.tcp = connect({ host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS })
    this.tcp.unref().on('error', (error) => this.lose(error))
    this.socket = tls
      ? connectTls({
          host: trustedName,
          servername: isIP(trustedName) ? undefined : trustedName,
          ...(tls !== true && tls),
          socket: this.tcp,
        })
      : this.tcp

    const reader = new FrameReader((json) => {
      if (!this.closed) listener.replied(parseReply(json))
    })
    this.socket.setEncoding('utf8')
    this.socket.on('data', (text: string) => {
      listener.heard()
      try {
        reader.push(text)
      } catch (error) {
        this.lose(
          error instanceof FramingError
            ? new Error("it does not speak Sojourn's TCP protocol")
            : (error as Error),
        )
      }
    })
    this.socket.on('error', (error) => this.lose(error))
    for (const event of ['end', 'close']) {
      this.socket.on(event, () => this.lose(new Error('it closed the connection')))
    }
  }

  send(id: string, pattern: string, data: string): void {
    this.socket.write(frame(`{"id":"${id}","pattern":"${pattern}","data":${data}}`))
  }

  close(): void {
    this.closed = true
    this.socket.destroy()
    this.tcp.destroy()
  }

  /** Closes with a reset. Otherwise the kernel would go on sending, and deliver stale writes minutes later. */
  abandon(): void {
    if (!this.tcp.connecting && !this.tcp.destroyed) this.tcp.resetAndDestroy()
    this.close()
  }

  private lose(error: NodeJS.ErrnoException): void {
    if (this.closed) return
    this.close()
    this.listener.lost(error.message || (error.code ?? error.name))
  }
}

function parseReply(json: string): ReplyFrame {
  try {
    return JSON.parse(json) as ReplyFrame
  } catch {
    // The parser's own message quotes the text, which may hold a session id.
    throw new Error('it sent a frame that is not JSON')
  }
}
