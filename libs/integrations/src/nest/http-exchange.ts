import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http'
import { type HeaderList, keepFromSharedCaches } from '../request/shared-caches.js'
import { HeaderGate } from '../responses/header-gate.js'
import { bodyFor } from './exceptions.js'
import { holdEnd } from './held-end.js'

/** What the requests of Express and Fastify have in common. `protocol` and `ip` follow their proxy settings. */
export interface HttpRequest {
  headers: IncomingHttpHeaders
  protocol?: string
  ip?: string
  socket?: { remoteAddress?: string }
}

/** The hooks by which a request's session acts when the response headers are sent. */
export interface Responder {
  commit(): Promise<unknown> | undefined
  /** The `Set-Cookie` value, if there is one to send. */
  cookie(): string | undefined
  /** Called when the headers are sent and the response stays open. */
  streaming(): void
  /** Called when such a response is about to end. */
  commitForEnd(): Promise<unknown> | undefined
}

interface Wrapped<T> {
  raw?: T
}

const exchanges = new WeakMap<object, HttpExchange>()
const responses = new WeakMap<object, ServerResponse>()

/** Records a request's response. Unlike an Express request, a Fastify request has no reference to it. */
export function linkResponse(request: object, response: ServerResponse): void {
  responses.set(request, response)
}

/** The raw Node request and response under Express or Fastify. Working there also covers `@Res()` and streams. */
export class HttpExchange {
  private responder?: Responder
  private gate?: HeaderGate
  private hold?: Promise<void>
  /** Whether the response ends with its headers, or is being cut off, so that its end has no commit to wait for. */
  private ending = false

  private constructor(
    readonly request: HttpRequest,
    private readonly raw: IncomingMessage,
    readonly response: ServerResponse,
  ) {}

  static of(request: object, reply?: object): HttpExchange {
    const raw = ((request as Wrapped<object>).raw ?? request) as IncomingMessage & { res?: ServerResponse }
    let exchange = exchanges.get(raw)
    if (!exchange) {
      const response = (reply as Wrapped<object> | undefined)?.raw ?? reply ?? responses.get(raw) ?? raw.res
      if (!response)
        throw new TypeError('This request has no response: pass { req, res } to SessionLoader.load')
      exchange = new HttpExchange(request as HttpRequest, raw, response as ServerResponse)
      exchanges.set(raw, exchange)
    }
    return exchange
  }

  get isOver(): boolean {
    return this.response.destroyed || this.response.writableFinished
  }

  /** The handler has not yet written all of its answer. */
  get isOpen(): boolean {
    return !this.isOver && !this.response.writableEnded
  }

  respondWith(responder: Responder): void {
    this.responder = responder
    if (!this.response.headersSent || this.gate) return this.install()
    this.commitBeforeEnd()
    responder.streaming()
  }

  /** Delays a stream's headers until the promise settles. A one-piece response, such as an error, is not delayed. */
  holdUntil(settled: Promise<void>): void {
    this.hold = settled.then(() => (this.hold = undefined))
    this.install()
  }

  /**
   * Ends a streamed response early. An event stream is ended cleanly. Any other is destroyed, so that the client cannot
   * mistake it for complete. The connection closes too, which is what makes Nest unsubscribe from the handler.
   */
  cutOff(): void {
    const { response, raw } = this
    if (!String(response.getHeader('Content-Type')).startsWith('text/event-stream'))
      return void response.destroy()
    // Ignores the write-after-end errors of events that are already on their way.
    response.on('error', () => {})
    this.ending = true
    response.end()
    if (raw.httpVersionMajor === 1) raw.socket.destroySoon?.()
  }

  private commitBeforeEnd(): void {
    holdEnd(this.response, () => (this.ending ? undefined : this.responder?.commitForEnd()))
  }

  private install(): void {
    if (this.gate) return
    // Under the gate, so that it also gets an `end` that the gate has held.
    this.commitBeforeEnd()
    this.gate = new HeaderGate(this.response, {
      commit: (ending) => {
        this.ending = ending
        return this.hold && !ending
          ? this.hold.then(() => this.responder?.commit())
          : this.responder?.commit()
      },
      beforeHeaders: () => {
        const cookie = this.responder?.cookie()
        const others = (): string[] => [this.response.getHeader('Set-Cookie') ?? []].flat().map(String)
        if (cookie) {
          this.response.setHeader('Set-Cookie', [...others(), cookie])
          keepPrivate(this.response)
        }
        if (!this.ending) this.responder?.streaming()
      },
      failed: (error, gate) => {
        const { status, json } = bodyFor(error)
        gate.answer(status, 'application/json', json)
      },
    })
  }
}

function keepPrivate(response: ServerResponse): void {
  const headers: HeaderList = {
    keys: () => response.getHeaderNames(),
    get: (name) => String(response.getHeader(name) ?? ''),
    set: response.setHeader.bind(response),
    delete: (name) => response.removeHeader(name),
  }
  keepFromSharedCaches(headers)

  // Middleware that waits for the headers, as with `on-headers`, can still set them after this.
  for (const method of ['setHeader', 'appendHeader'] as const) {
    const inner = response[method].bind(response)
    response[method] = (name: string, value: string) => {
      inner(name, value)
      keepFromSharedCaches(headers)
      return response
    }
  }
}
