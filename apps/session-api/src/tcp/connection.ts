import type { Socket } from 'node:net'
import { LIMITS, SojournError } from '#contract'
import type { Logger } from '#log'
import { isObject } from '../failure.js'
import { WAS_FROZEN, type FreezeWatch } from '../freeze-watch.js'
import { frame, FrameReader, FramingError, type FrameListener } from './frames.js'
import type { Patterns } from './patterns.js'

/** Past this much unsent output, the peer's requests are left unread until it has caught up. */
const PAUSE_ABOVE = 1024 * 1024
/** Answers to what was read before the pause still arrive. Past this much, the peer is dropped. */
const DROP_ABOVE = 128 * 1024 * 1024
/** How long a peer may stall in the middle of a frame, or leave its answers unread. */
const STALL_MS = 30_000
/** After our goodbye, how long the peer has to close its side. To close first could reset answers in transit. */
const LINGER_MS = 1000

/** One client of the TCP port. Nothing that it sent is ever logged, since a frame holds ids and keys. */
export class Connection implements FrameListener {
  private readonly reader = new FrameReader(this)
  private readonly uncork = (): void => this.socket.uncork()
  private unanswered = 0
  private isDraining = false
  private isGarbled = false

  constructor(
    private readonly socket: Socket,
    private readonly patterns: Patterns,
    private readonly freeze: FreezeWatch,
    private readonly logger: Logger,
  ) {
    socket.setNoDelay(true).setKeepAlive(true, STALL_MS).setTimeout(STALL_MS).setEncoding('utf8')
    // A peer that has said all it has to say is still owed its answers.
    socket.allowHalfOpen = true
    socket.on('end', () => this.drain())
    socket.on('data', (chunk: string) => this.read(chunk))
    socket.on('drain', () => socket.resume())
    socket.on('error', () => socket.destroy())
    socket.on('timeout', () => {
      if (this.reader.isMidFrame || socket.writableLength > 0) this.drop('it stalled')
    })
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

  onFrame(json: string): void {
    const packet = parse(json)
    const id = idOf(packet)
    if (this.isDraining) return this.refuse(id, new SojournError('UNAVAILABLE', 'this node is shutting down'))
    if (this.freeze.isWaking) return this.refuse(id, new SojournError('UNAVAILABLE', WAS_FROZEN))

    this.unanswered++
    this.patterns.answer(packet.pattern, packet.data).then(
      (response) => this.settle(id, 'response', response),
      (error) => this.settle(id, 'err', this.patterns.errorJson(error)),
    )
  }

  onOversized(id: string): void {
    const message = `the message is over the limit of ${LIMITS.requestBytes} characters`
    this.refuse(id, new SojournError('TOO_LARGE', message))
  }

  private read(chunk: string): void {
    if (this.isGarbled) return
    try {
      this.reader.push(chunk)
    } catch (error) {
      if (!(error instanceof FramingError)) throw error
      this.logger.warn({ peer: this.socket.remoteAddress }, `closing a TCP connection: ${error.message}`)
      this.isGarbled = true
      this.drain()
    }
  }

  private refuse(id: string | undefined, error: SojournError): void {
    this.send(id, 'err', this.patterns.errorJson(error))
  }

  private settle(id: string | undefined, field: 'response' | 'err', json: string): void {
    this.send(id, field, json)
    if (--this.unanswered === 0 && this.isDraining) this.drain()
  }

  /** A message without an id came from `ClientProxy.emit`, and nobody waits for its answer. */
  private send(id: string | undefined, field: 'response' | 'err', json: string): void {
    const { socket } = this
    if (id === undefined || !socket.writable) return
    if (socket.writableLength > DROP_ABOVE) return this.drop('it does not read its answers')
    // The answers that one commit or barrier releases leave in one system call.
    if (socket.writableCorked === 0) {
      socket.cork()
      process.nextTick(this.uncork)
    }
    socket.write(frame(`{"id":${id},"${field}":${json},"isDisposed":true}`))
    if (socket.writableLength > PAUSE_ABOVE) socket.pause()
  }

  private drop(reason: string): void {
    this.logger.warn({ peer: this.socket.remoteAddress }, `dropping a TCP connection: ${reason}`)
    this.socket.destroy()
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
