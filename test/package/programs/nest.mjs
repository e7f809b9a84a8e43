import 'reflect-metadata'
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { Controller, Get, Module, UseGuards } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices'
import { ExpressAdapter } from '@nestjs/platform-express'
import { FastifyAdapter } from '@nestjs/platform-fastify'
import { WsAdapter } from '@nestjs/platform-ws'
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets'
import WebSocket from 'ws'
import { browserOn, load, passed, secret, sessions } from './common.mjs'

const { CurrentSession, SessionGuard, SojournModule } = await load('sojourn-client/nest')

/** What TypeScript makes of a decorated class, each of whose methods takes `@CurrentSession()`. */
function decorated(decorator, methods) {
  const type = class {}
  for (const [name, [method, ...decorators]] of Object.entries(methods)) {
    CurrentSession()(type.prototype, name, 0)
    const property = { value: method, writable: true, configurable: true }
    Object.defineProperty(type.prototype, name, Reflect.decorate(decorators, type.prototype, name, property))
  }
  return Reflect.decorate([decorator], type)
}

/** Nest 10 cannot say which port it took. This one is held until it is needed, or the HTTP server could be given it. */
async function reservePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  return { port: server.address().port, release: () => once(server.close(), 'close') }
}

for (const Adapter of [ExpressAdapter, FastifyAdapter]) {
  const guarded = UseGuards(SessionGuard)
  const controller = decorated(Controller(), {
    login: [async (session) => (await session.login('ada'), {}), Get('login')],
    me: [(session) => ({ user: session.principal, ticket: session.ticket() }), Get('me'), guarded],
    greet: [(session) => session.principal, MessagePattern('greet'), guarded],
  })
  const gateway = decorated(WebSocketGateway(), {
    who: [(session) => ({ event: 'who', data: session.principal }), SubscribeMessage('who')],
  })
  guarded(gateway)
  const imports = [SojournModule.forRoot({ sessions, ticketSecret: secret })]
  const root = decorated(Module({ imports, controllers: [controller], providers: [gateway] }), {})
  const app = await NestFactory.create(root, new Adapter(), { logger: ['error'], abortOnError: false })
  const { port, release } = await reservePort()
  const tcp = { transport: Transport.TCP, options: { host: '127.0.0.1', port } }
  app.useWebSocketAdapter(new WsAdapter(app.getHttpServer()))
  app.connectMicroservice(tcp, { inheritAppConfig: true })
  await app.listen(0, '127.0.0.1')
  await release()
  await app.startAllMicroservices()

  const server = app.getHttpServer()
  const browser = browserOn(server)
  assert.equal(await browser.visit('/me'), 401)
  await browser.visit('/login')
  const { user, ticket } = await browser.visit('/me')
  assert.equal(user, 'ada')

  const client = ClientProxyFactory.create(tcp)
  const greet = (sessionId) => client.send('greet', { sessionId }).toPromise()
  assert.equal(await greet(ticket), 'ada')
  await assert.rejects(greet(), { statusCode: 401 })
  await client.close()

  const address = `ws://127.0.0.1:${server.address().port}`
  await assert.rejects(once(new WebSocket(address), 'open'), /401/)
  const socket = new WebSocket(address, {
    headers: { cookie: browser.cookie },
  })
  await once(socket, 'open')
  socket.send(JSON.stringify({ event: 'who', data: {} }))
  assert.deepEqual(JSON.parse(await once(socket, 'message').then(([text]) => text)), {
    event: 'who',
    data: 'ada',
  })
  socket.close()

  await sessions.advance(60_000)
  assert.equal(await browser.visit('/me'), 401)
  await app.close()
}
await passed()
