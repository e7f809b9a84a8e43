import type { ServerResponse } from 'node:http'
import { Inject, Module, type NestModule } from '@nestjs/common'
import { HttpAdapterHost } from '@nestjs/core'
import { linkResponse } from './http-exchange.js'

type Hook<Request, Response> = (request: Request, response: Response, next: () => void) => void

interface Fastify {
  addHook(name: 'onRequest', hook: Hook<{ raw: object }, { raw: ServerResponse }>): void
  /** Present only once Nest has set up middleware. */
  use?(middleware: Hook<object, ServerResponse>): void
}

/** Links each Fastify request to its response, for middleware, services and resolvers that have only the request. */
@Module({})
export class SojournFastifyModule implements NestModule {
  private linked = false

  /** Links as soon as the HTTP adapter exists, so that the link is made before any middleware runs. */
  constructor(@Inject(HttpAdapterHost) private readonly host: HttpAdapterHost) {
    this.link()
  }

  /** A testing module gets its HTTP adapter late, and this is the first hook that Nest calls afterwards. */
  configure(): void {
    this.link()
  }

  private link(): void {
    if (this.linked || this.host.httpAdapter?.getType() !== 'fastify') return
    this.linked = true
    const fastify = this.host.httpAdapter.getInstance<Fastify>()
    const link: Hook<object, ServerResponse> = (request, response, next) => {
      linkResponse(request, response)
      next()
    }
    if (fastify.use) fastify.use(link)
    else fastify.addHook('onRequest', (request, reply, next) => link(request.raw, reply.raw, next))
  }
}
