import { Controller, Get, Header, Inject, Res } from '@nestjs/common'
import type { FastifyReply } from 'fastify'
import { NODE, type HostedNode } from './tokens.js'

@Controller()
export class HealthController {
  constructor(@Inject(NODE) private readonly node: HostedNode) {}

  @Get('health/live')
  live(): { live: true } {
    return { live: true }
  }

  @Get('health/ready')
  ready(@Res() reply: FastifyReply): void {
    const status = this.node.status()
    void reply.code(status.ready ? 200 : 503).send(status)
  }

  @Get('metrics')
  @Header('Content-Type', 'text/plain; version=0.0.4; charset=utf-8')
  metrics(): Promise<string> {
    return this.node.metrics()
  }
}
