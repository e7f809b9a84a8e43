import type { ServerResponse } from 'node:http'
import { Http2ServerResponse, type ServerHttp2Stream } from 'node:http2'
import { BROKEN_OFF, type Hold, symbolWhere } from './holding.js'
import { prepareSubstitute } from './substitute.js'

const OUTPUT = ['respond', 'write', 'end'] as const
type Output = (typeof OUTPUT)[number]

/** Holds a response of `node:http2`'s compatibility API, by giving it a stand-in for its stream until the release. */
export class Http2Hold implements Hold {
  state: Hold['state'] = 'waiting'
  hasBackpressure = true
  beforeWrite: Hold['beforeWrite']

  private readonly stream: ServerHttp2Stream
  private readonly streamKey: symbol
  private readonly held: [Output, unknown[]][] = []
  private heldBytes = 0

  static canHold(response: object): boolean {
    return 'createPushResponse' in response && 'stream' in response
  }

  /** `onOutput` is called at the first output, unless `hold` or `release` came first. It must call one of the two. */
  constructor(
    private readonly response: ServerResponse,
    private readonly onOutput: () => void,
  ) {
    const stream = (this.stream = (response as unknown as Http2ServerResponse).stream)
    this.streamKey = symbolWhere(response, (value) => value === stream)!
    Reflect.set(response, this.streamKey, new Proxy(stream, { get: (_stream, name) => this.member(name) }))
    // express-session calls this method of HTTP/1's responses, and would throw without it.
    if (!('_implicitHeader' in response))
      Object.assign(response, { _implicitHeader: () => this.response.writeHead(this.response.statusCode) })
  }

  get isClosed(): boolean {
    return this.stream.closed || this.stream.destroyed
  }

  hold(): void {
    if (this.state === 'holding' || this.state === 'discarded') return
    this.state = 'holding'
    this.heldBytes = 0
  }

  release(): void {
    const { stream, response } = this
    this.state = 'open'
    if (!this.beforeWrite) Reflect.set(response, this.streamKey, stream)
    if (this.isClosed) return
    try {
      for (const [method, args] of this.held.splice(0)) this.send(method, args)
    } catch (error) {
      // A held call with a bad argument throws only now, when the handler can no longer catch the error.
      return void stream.destroy(error as Error)
    }
    if (this.heldBytes >= stream.writableHighWaterMark && !stream.writableNeedDrain) response.emit('drain')
  }

  discard(): ServerResponse {
    const { stream, response } = this
    this.state = 'discarded'
    // The substitute takes over the stream's events, and trailers can be sent only once.
    const substitute = new Http2ServerResponse(
      stream.removeAllListeners('wantTrailers'),
    ) as unknown as ServerResponse
    for (const event of ['finish', 'close']) substitute.once(event, () => response.emit(event))
    prepareSubstitute(substitute, response)
    return substitute
  }

  /** Without an error, the stream would be reset with a code that means success. */
  breakOff(): void {
    const error = new Error(BROKEN_OFF)
    this.state = 'discarded'
    this.stream.destroy(error)
    for (const [, [, , callback]] of this.held.splice(0))
      if (typeof callback === 'function') process.nextTick(callback, error)
  }

  private member(name: string | symbol): unknown {
    if (name === 'headersSent' && this.held.length > 0) return true
    if (OUTPUT.includes(name as Output)) return (...args: unknown[]) => this.pass(name as Output, args)
    const member: unknown = Reflect.get(this.stream, name)
    return typeof member === 'function' ? member.bind(this.stream) : member
  }

  private pass(method: Output, args: unknown[]): unknown {
    const start = (): unknown => this.state === 'waiting' && this.onOutput()
    // `writeHead` sends at once in HTTP/2. It is the start of a stream only if no `end` follows in the same turn.
    if (method === 'respond') process.nextTick(start)
    else start()
    if (method === 'write') this.beforeWrite?.(args[0] as string | Uint8Array, args[1])
    if (this.state === 'open') return this.send(method, args)
    this.held.push([method, args])
    if (method === 'write') this.heldBytes += (args[0] as { length: number }).length
    return !this.hasBackpressure || this.heldBytes < this.stream.writableHighWaterMark
  }

  private send(method: Output, args: unknown[]): unknown {
    return Reflect.apply(Reflect.get(this.stream, method) as () => unknown, this.stream, args)
  }
}
