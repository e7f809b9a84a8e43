import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { describesAnswer, override } from './holding.js'

export interface GateHooks {
  /** Called once, just before the headers would be sent. If it returns a promise, the headers wait for it. */
  commit(ending: boolean): Promise<unknown> | undefined
  /** The last chance to add a header. Called whether the commit succeeded or failed. */
  beforeHeaders?(): void
  /** Called if the commit failed. The handler's output has been dropped, so this must call `gate.answer`. */
  failed(error: unknown, gate: HeaderGate): void
}

const METHODS = ['writeHead', 'flushHeaders', 'write', 'end'] as const
const SETTERS = ['setHeader', 'setHeaders', 'appendHeader', 'removeHeader']
type ResponseMethod = (typeof METHODS)[number]
type Methods = Record<ResponseMethod, (...args: unknown[]) => unknown>

/** Holds a response back, however it is written, until the session's changes are committed. */
export class HeaderGate {
  /** Whether the handler has called `end` while its output was held or dropped. */
  ended = false

  private state: 'waiting' | 'holding' | 'open' | 'shut' = 'waiting'
  private readonly held: [ResponseMethod, unknown[]][] = []
  private heldLength = 0
  private readonly inner = {} as Methods

  constructor(
    private readonly response: ServerResponse,
    private readonly hooks: GateHooks,
  ) {
    const methods = response as unknown as Methods
    for (const method of METHODS) {
      this.inner[method] = methods[method]
      methods[method] = (...args) => this.pass(method, args)
    }
  }

  /** Answers in the handler's place. Whatever the handler still writes is dropped. */
  answer(status: number, contentType: string, body: string): void {
    this.response.statusCode = status
    this.response.setHeader('Content-Type', contentType)
    this.response.setHeader('Content-Length', Buffer.byteLength(body))
    this.state = 'open'
    this.inner.end.call(this.response, body)
    this.state = 'shut'
  }

  private pass(method: ResponseMethod, args: unknown[]): unknown {
    if (this.state === 'waiting') {
      if (method === 'writeHead') args = this.takeHeaders(args)
      this.decide(method === 'end')
    }
    if (this.state === 'open') return this.inner[method].apply(this.response, args)
    if (this.state === 'holding' && !this.ended) this.held.push([method, args])
    this.ended ||= method === 'end'
    return method === 'write' ? this.hasRoomAfter(args[0]) : this.response
  }

  /** Buffers as much as a socket would before it signals backpressure, which Nest 10 ignores as it ends a stream. */
  private hasRoomAfter(chunk: unknown): boolean {
    this.heldLength += (chunk as { length?: number } | undefined)?.length ?? 0
    return this.state === 'holding' && this.heldLength < this.response.writableHighWaterMark
  }

  private decide(ending: boolean): void {
    const committing = this.hooks.commit(ending)
    if (!committing) return this.open()
    this.state = 'holding'
    const { statusCode } = this.response
    const restore = override(this.response, {
      // Frameworks look at these to tell whether a request still needs an answer.
      headersSent: { value: true },
      writableEnded: { get: () => this.ended },
      // Setting a header now throws, so that a second response fails as it would if the headers had been sent.
      ...Object.fromEntries(SETTERS.map((name) => [name, { value: refuseHeader, writable: true }])),
    })
    const resume = (next: () => void): void => {
      restore()
      this.response.statusCode = statusCode
      next()
    }
    committing
      .then(
        () => resume(() => this.release()),
        (error) => resume(() => this.shut(error)),
      )
      // A held call with a bad argument throws only now, when the handler can no longer catch the error.
      .catch((error: Error) => this.response.destroy(error))
  }

  private open(): void {
    this.state = 'open'
    this.hooks.beforeHeaders?.()
  }

  private release(): void {
    this.open()
    let mayDrain = false
    for (const [method, args] of this.held.splice(0)) {
      // Middleware that wraps the response calls `writeHead` before each write until the headers are really sent.
      if (method === 'writeHead' && this.response.headersSent) continue
      const result = this.inner[method].apply(this.response, args)
      mayDrain = method === 'write' && result === true
    }
    if (mayDrain) this.response.emit('drain')
  }

  private shut(error: unknown): void {
    this.state = 'shut'
    this.held.length = 0
    for (const name of this.response.getHeaderNames()) {
      if (describesAnswer(name)) this.response.removeHeader(name)
    }
    this.response.statusCode = 500
    this.hooks.beforeHeaders?.()
    this.hooks.failed(error, this)
  }

  /** Sets the headers given to `writeHead` now, as they would otherwise replace those that `beforeHeaders` adds. */
  private takeHeaders(args: unknown[]): unknown[] {
    this.response.statusCode = args[0] as number
    const at = typeof args[1] === 'string' || args[2] !== undefined ? 2 : 1
    const given = (args[at] ?? {}) as OutgoingHttpHeaders | string[] | string[][]
    if (Array.isArray(given)) {
      const list = Array.isArray(given[0]) ? given.flat() : (given as string[])
      for (let i = 0; i < list.length; i += 2) this.response.removeHeader(list[i]!)
      for (let i = 0; i < list.length; i += 2) this.response.appendHeader(list[i]!, list[i + 1]!)
    } else {
      for (const [name, value] of Object.entries(given)) {
        if (value !== undefined) this.response.setHeader(name, value)
      }
    }
    return args.slice(0, at)
  }
}

function refuseHeader(): never {
  const error = new Error('Cannot set headers after they are sent to the client')
  throw Object.assign(error, { code: 'ERR_HTTP_HEADERS_SENT' })
}
