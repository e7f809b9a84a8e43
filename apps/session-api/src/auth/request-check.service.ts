import { Inject, Injectable, type OnModuleInit } from '@nestjs/common'
import { HttpAdapterHost } from '@nestjs/core'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { SojournError } from '#contract'
import type { SessionNode } from '#engine'
import { hasBody, isLoopback, NODE, Peers } from '#host'
import { apiKeyOf } from '../calls/read-request.js'

/** Injects the setting `host`. */
export const OWN_HOST = Symbol('OWN_HOST')

/**
 * Accepts or rejects an HTTP request before its body is buffered. That needs a Fastify hook: a guard runs only once the
 * whole body has arrived, and never for an unknown route, and a middleware is not told which route matched.
 */
@Injectable()
export class RequestCheckService implements OnModuleInit {
  constructor(
    @Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost,
    @Inject(NODE) private readonly node: SessionNode,
    @Inject(Peers) private readonly peers: Peers,
    @Inject(OWN_HOST) private readonly ownHost: string,
  ) {}

  /** What the hook throws goes to the exception filter. */
  onModuleInit(): void {
    this.adapterHost.httpAdapter
      .getInstance<FastifyInstance>()
      .addHook('onRequest', (request, reply, done) => {
        if (this.node.keyless) this.refuseWebPages(request)
        this.admitByKey(request, reply)
        done()
      })
  }

  /**
   * Stops web pages from calling a node that has no API key. A page can make a browser call loopback, but `Origin` then
   * names the page's site. If the site resolves its own name to loopback (DNS rebinding), `Host` names it.
   */
  private refuseWebPages(request: FastifyRequest): void {
    const header = foreignHeader(request, this.ownHost)
    if (header)
      throw new SojournError(
        'FORBIDDEN',
        `a node with no API key refuses a request whose ${header} is not its own`,
      )
  }

  /** Checks the API key of a request under `/v1`, and counts its connection as authenticated. */
  private admitByKey(request: FastifyRequest, reply: FastifyReply): void {
    const peer = this.peers.of(request.socket)
    // With no body to buffer and a connection that is already authenticated, leave the check to `ApiKeyGuard`.
    if (peer && this.peers.hasKey(peer) && !hasBody(request)) return
    if (!isApiRoute(request)) return
    const caller = this.node.authenticate(apiKeyOf(request))
    try {
      if (peer) this.peers.admit(peer, caller)
    } catch (error) {
      void reply.header('connection', 'close')
      throw error
    }
  }
}

function isApiRoute({ routeOptions }: FastifyRequest): boolean {
  return routeOptions.url?.startsWith('/v1/') ?? false
}

function foreignHeader(request: FastifyRequest, ownName: string): string | undefined {
  const { host = '', origin, 'sec-fetch-site': site } = request.headers
  const name = host
    .toLowerCase()
    .replace(/:\d+$/, '')
    .replace(/^\[(.*)\]$/, '$1')
  if (name !== 'localhost' && name !== ownName.toLowerCase() && !isLoopback(name)) return 'Host'
  if (origin !== undefined && origin !== `${request.protocol}://${host}`) return 'Origin'
  // An image or a script is fetched with no `Origin`. A link to the console is harmless, and stays allowed.
  const isFromElsewhere = site === 'cross-site' || site === 'same-site'
  return isFromElsewhere && isApiRoute(request) ? 'Origin' : undefined
}
