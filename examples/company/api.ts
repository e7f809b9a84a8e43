// The Nest API. It knows nothing of the front end, and reads the same cookie.
import { Controller, Get, type INestApplication, Module, UseGuards } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { FastifyAdapter } from '@nestjs/platform-fastify'
import type { Sessions } from 'sojourn-sessions'
import {
  CurrentSession,
  type RequestSession,
  SessionGuard,
  SessionOptions,
  SojournModule,
} from 'sojourn-sessions/nest'

@Controller()
@UseGuards(SessionGuard)
class AccountController {
  @Get()
  me(@CurrentSession() { principal, authenticatedAt }: RequestSession) {
    return { user: principal, authenticatedAt }
  }

  @Get('payroll')
  @SessionOptions({ authenticatedWithinSeconds: 300 })
  payroll(@CurrentSession() { principal }: RequestSession) {
    return { user: principal, payslips: [] }
  }
}

@Module({ controllers: [AccountController] })
class ApiModule {}

export async function startApi(sessions: Sessions): Promise<INestApplication> {
  const root = { module: ApiModule, imports: [SojournModule.forRoot({ sessions })] }
  const app = await NestFactory.create(root, new FastifyAdapter(), { logger: ['error', 'warn'] })
  await app.listen(0, '127.0.0.1')
  return app
}
