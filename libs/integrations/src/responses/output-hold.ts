import { ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { Writable } from 'node:stream'
import { BROKEN_OFF, type Hold, override } from './holding.js'
import { prepareSubstitute } from './substitute.js'

/** Node's internal methods that pass a response to its socket, once the headers and the framing are settled. */
interface Sending {
  _send(...args: SendArguments): boolean
  _writeRaw(...args: SendArguments): boolean
}
type SendArguments = [
  data: string | Uint8Array,
  encoding?: unknown,
  callback?: ((error?: Error) => void) | null,
]

/** For a stand-in socket that states no limit, as in a serverless adapter. */
const HIGH_WATER_MARK = 65_536

/**
 * Buffers a response's bytes before they reach the socket. It intercepts them below `write` and `end`, so the response
 * and its wrappers behave exactly as on a slow network: the headers count as sent, and a second response throws.
 */
export class OutputHold implements Hold {
  state: Hold['state'] = 'waiting'
  hasBackpressure = true
  beforeWrite: Hold['beforeWrite']

  private readonly held: SendArguments[] = []
  private heldBytes = 0
  private readonly send: Sending['_send']
  private restoreDestroy?: () => void
  private restoreLength?: () => void
  private isDestroyWanted = false

  static canHold(response: object): boolean {
    return typeof (response as Partial<Sending>)._send === 'function'
  }

  /** `onOutput` is called at the first output, unless `hold` or `release` came first. It must call one of the two. */
  constructor(
    private readonly response: ServerResponse,
    onOutput: () => void,
  ) {
    const sending = response as unknown as Sending
    this.send = sending._send.bind(response)
    sending._send = (...args) => {
      if (this.state === 'waiting') onOutput()
      this.beforeWrite?.(args[0], args[1])
      if (this.state === 'open') return this.send(...args)
      this.held.push(args)
      this.heldBytes += args[0].length
      return this.countedBytes < (response.writableHighWaterMark ?? HIGH_WATER_MARK)
    }
  }

  hold(): void {
    if (this.state === 'holding' || this.state === 'discarded') return
    this.state = 'holding'
    this.heldBytes = 0
    const { response } = this
    // Node 26 collects a tick's chunks before it sends them, and takes its backpressure from this length alone.
    const get = (): number =>
      this.countedBytes + (Reflect.get(ServerResponse.prototype, 'writableLength', response) || 0)
    this.restoreLength = override(response, { writableLength: { get } })
    if (response.socket) this.delayDestroy(response.socket)
  }

  release(): void {
    const { socket } = this.response
    this.state = 'open'
    this.restoreDestroy?.()
    this.restoreLength?.()
    if (this.held.length > 0) {
      socket?.cork()
      for (const args of this.held.splice(0)) this.send(...args)
      socket?.uncork()
    }
    if (this.isDestroyWanted) socket?.destroy()
    // An empty write calls back once all that was held has left.
    else if (this.response.writableNeedDrain) this.send('', 'latin1', () => this.wakeWriter())
  }

  discard(): ServerResponse {
    const { response } = this
    this.state = 'discarded'
    this.restoreDestroy?.()
    const substitute = new ServerResponse(response.req)
    prepareSubstitute(substitute, response)
    substitute.shouldKeepAlive = false
    const outlet = new Writable({
      // No backpressure: the substitute would never get a `drain` event, and an error page is small.
      highWaterMark: Number.MAX_SAFE_INTEGER,
      write: (chunk: Buffer, _encoding, done) =>
        void (response as unknown as Sending)._writeRaw(chunk, null, done),
    })
    substitute.assignSocket(outlet.on('error', () => {}) as Socket)

    substitute.once('finish', () => {
      const { socket } = response
      response.statusCode = substitute.statusCode
      response.emit('finish')
      socket?.end?.()
    })
    this.failHeldAtClose('the response was replaced by an error')
    return substitute
  }

  breakOff(): void {
    this.state = 'discarded'
    this.restoreDestroy?.()
    this.failHeldAtClose(BROKEN_OFF)
    this.response.destroy()
  }

  get isClosed(): boolean {
    return this.response.closed
  }

  private get countedBytes(): number {
    return this.hasBackpressure ? this.heldBytes : 0
  }

  private failHeldAtClose(message: string): void {
    const { response } = this
    response.once('close', () => {
      // Skips the last callback of an ended response, which would emit `finish` a second time.
      const writes = response.finished ? this.held.slice(0, -1) : this.held
      for (const [, , callback] of writes) callback?.(new Error(message))
    })
  }

  /** The socket emits `drain` only if it gave backpressure itself, and it may have taken what was held without. */
  private wakeWriter(): void {
    const { response } = this
    const { socket } = response
    if (!response.writableNeedDrain || socket?.writableNeedDrain) return
    // Node forwards the socket's event, and only then clears `writableNeedDrain`. A stand-in socket has no events.
    socket?.emit?.('drain')
    if (response.writableNeedDrain && !socket?.writableNeedDrain) response.emit('drain')
  }

  /** Delays `socket.destroy()` until release: Express calls it on an error after the headers, losing held output. */
  private delayDestroy(socket: Socket): void {
    const destroy = socket.destroy.bind(socket)
    const value = (error?: Error): Socket => {
      // Once the browser has left, there is nothing to wait for.
      if (error || !socket.writable) return destroy(error)
      this.isDestroyWanted = true
      return socket
    }
    this.restoreDestroy = override(socket, { destroy: { value, writable: true } })
  }
}
