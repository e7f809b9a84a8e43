import { STATUS_CODES, type Server, type ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { FastifyAdapter } from '@nestjs/platform-fastify'
import type { FastifyInstance, FastifyReply, FastifyRequest, preParsingHookHandler } from 'fastify'
import { LIMITS } from '#contract'
import type { Binding } from './binding.js'
import type { Failure } from './failure.js'
import type { Peers } from './peers.js'
import { takeInTurn } from './pipelining.js'
import { PROBLEM_TYPE, problemJson, sendProblem, STATUS_OF } from './problem.js'
import { DRAIN_MS } from './tokens.js'

/** A cursor alone may be as long as Node's default for all headers together. */
const maxHeaderSize = 32 * 1024
const COMMON_HEADERS = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' }

/** Fastify with request limits, RFC 9457 responses even for low-level errors, and a `close` that drains requests. */
export class HttpAdapter extends FastifyAdapter {
  private readonly sockets = new Set<Socket>()
  private unanswered = 0

  constructor(
    { tls }: Binding,
    private readonly peers: Peers,
  ) {
    const requestTimeout = peers.receiveSeconds * 1000
    // By default Node allows a minute for the headers, and checks these deadlines only every 30 s.
    const limits = {
      maxHeaderSize,
      requestTimeout,
      headersTimeout: requestTimeout,
      connectionsCheckingInterval: 1000,
    }
    super({
      ...(tls ? { https: { ...tls, ...limits } } : { http: limits }),
      bodyLimit: LIMITS.requestBytes,
      routerOptions: { maxParamLength: LIMITS.nameLength },
      requestTimeout,
      return503OnClosing: false,
      clientErrorHandler: refuseConnection,
      frameworkErrors: (_error: unknown, _request: unknown, reply: unknown) =>
        sendProblem((reply as FastifyReply).headers(COMMON_HEADERS), {
          code: 'INVALID_REQUEST',
          message: 'the URL is malformed',
        }),
    })

    const fastify = this.getInstance<FastifyInstance>()
    // Leave the body as bytes, so that the route can parse it and write its own error messages.
    fastify.removeAllContentTypeParsers()
    fastify.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body))
    fastify.addHook('onRequest', (_request, reply, done) => {
      void reply.headers(COMMON_HEADERS)
      done()
    })
    fastify.addHook('onRequest', takeInTurn(peers))
    fastify.addHook('preParsing', countBody(peers))
    peers.watch(fastify.server)
    this.watch(fastify.server)
  }

  /** Fastify alone would wait for every kept-alive connection to time out. */
  override async close(): Promise<undefined> {
    const deadline = Date.now() + DRAIN_MS
    const timer = setInterval(() => {
      if (this.unanswered === 0 || Date.now() > deadline) this.sockets.forEach((socket) => socket.destroy())
    }, 25)
    await super.close().finally(() => clearInterval(timer))
    this.peers.stop()
  }

  private watch(server: Server): void {
    const answered = (): void => void this.unanswered--
    server.prependListener('request', (_request, response: ServerResponse) => {
      this.unanswered++
      response.once('close', answered)
    })
    server.on('connection', (socket: Socket) => {
      this.sockets.add(socket)
      socket.once('close', () => this.sockets.delete(socket))
    })
  }
}

export function hasBody({ headers }: FastifyRequest): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0
}

/** Counts a body's bytes as unfinished while they arrive. Fastify starts reading the body in the same tick. */
function countBody(peers: Peers): preParsingHookHandler {
  return (request, _reply, body, done) => {
    const peer = hasBody(request) && peers.of(request.socket)
    if (peer) {
      body.on('data', (piece: Buffer) => peers.receiving(peer, piece.length))
      body.once('end', () => peers.received(peer))
    }
    done(null, body)
  }
}

/** Answers a connection whose bytes could not be parsed as an HTTP request, or arrived too slowly. */
function refuseConnection(error: NodeJS.ErrnoException, socket: Socket): void {
  if (!socket.writable || error.code === 'ECONNRESET') return void socket.destroy()
  const failure: Failure =
    error.code === 'HPE_HEADER_OVERFLOW'
      ? { code: 'TOO_LARGE', message: 'the URL and headers are over their limit' }
      : {
          code: 'INVALID_REQUEST',
          message: 'the request is not well-formed HTTP, or took too long to arrive',
        }
  const status = STATUS_OF[failure.code]
  const body = problemJson(failure)
  socket.write(
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nContent-Type: ${PROBLEM_TYPE}\r\n` +
      `Content-Length: ${body.length}\r\nCache-Control: no-store\r\nConnection: close\r\n\r\n${body}`,
  )
  socket.destroySoon()
}
