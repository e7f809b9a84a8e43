import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { credentials, loadPackageDefinition, Metadata, status } from '@grpc/grpc-js'
import { loadSync } from '@grpc/proto-loader'
import * as Nest from '@nestjs/common'
import { GrpcMethod, GrpcStreamCall, Transport } from '@nestjs/microservices'
import { NEVER, startWith } from 'rxjs'
import { SojournError } from '#client'
import { openTestNode } from '#testing'
import {
  CurrentSession,
  loginAs,
  type RequestSession,
  SessionGuard,
  SessionOptions,
} from '../../libs/integrations/src/nest/index.js'
import { freePorts } from '../../scripts/ports.js'
import { watched } from '../support/store-apps.js'
import { closing, start } from './support.js'

const protoPath = fileURLToPath(new URL('shop.proto', import.meta.url))

@Nest.Controller()
class Shop {
  @GrpcMethod('Shop', 'Who')
  @Nest.UseGuards(SessionGuard)
  who(@CurrentSession() session: RequestSession) {
    session.increment('calls')
    return { text: session.principal }
  }

  @GrpcMethod('Shop', 'Pay')
  @SessionOptions({ authType: 'passkey' })
  pay() {
    return {}
  }

  @GrpcMethod('Shop', 'Feed')
  @Nest.UseGuards(SessionGuard)
  feed() {
    return NEVER.pipe(startWith({ text: 'first' }))
  }

  @GrpcStreamCall('Shop', 'Talk')
  @Nest.UseGuards(SessionGuard)
  talk(call) {
    call.on('data', (text) => call.write(text))
  }

  @GrpcStreamCall('Shop', 'Echo')
  echo(call) {
    call.on('data', (text) => call.write(text)).on('end', () => call.end())
  }
}

async function shop() {
  const node = closing(await openTestNode())
  const { sessions, faults } = watched(node)
  const url = `127.0.0.1:${(await freePorts(1))[0]}`
  const prepare = (app: Nest.INestApplication) => {
    app.connectMicroservice({ transport: Transport.GRPC, options: { package: 'shop', protoPath, url } })
    return app.startAllMicroservices()
  }
  const { app } = await start({ controllers: [Shop], options: { sessions }, prepare })
  const client = closing(
    new (loadPackageDefinition(loadSync(protoPath)).shop!['Shop'])(url, credentials.createInsecure()),
  )
  const who = (metadata: Metadata) => promisify(client.who).call(client, {}, metadata)
  return { node, faults, client, who, ada: await loginAs(app, 'ada') }
}

function bringing(value: string, key = 'session-id') {
  const metadata = new Metadata()
  metadata.set(key, value)
  return metadata
}

it('takes an id or a ticket from the metadata', async () => {
  const { who, node, ada } = await shop()
  for (const metadata of [bringing(ada.id), bringing(ada.ticket()), bringing(ada.id, 'sessionId')])
    expect(await who(metadata)).toEqual({ text: 'ada' })
  expect((await node.get(ada.id))!.attributes).toEqual({ calls: 3 })
})

it("refuses with gRPC's own codes", async () => {
  const { who, faults, ada } = await shop()
  for (const metadata of [new Metadata(), bringing('unknown'), bringing(`${ada.ticket()}x`)])
    await expect(who(metadata)).rejects.toMatchObject({ code: status.UNAUTHENTICATED })
  faults.update = () => Promise.reject(new SojournError('UNAVAILABLE', 'down'))
  await expect(who(bringing(ada.id))).rejects.toMatchObject({ code: status.UNAVAILABLE })
})

it('tells a step-up from a missing login by its details', async () => {
  const { client, ada } = await shop()
  const pay = (metadata: Metadata) => promisify(client.pay).call(client, {}, metadata)
  const code = status.UNAUTHENTICATED
  await expect(pay(new Metadata())).rejects.toMatchObject({ code, details: 'Unauthorized' })
  await expect(pay(bringing(ada.id))).rejects.toMatchObject({
    code,
    details: expect.stringMatching(/^STEP_UP_REQUIRED: /),
  })
})

it('ends guarded streams with their session', async () => {
  const { client, node, ada } = await shop()
  const streams = [client.feed({}, bringing(ada.id)), client.talk(bringing(ada.id))]
  streams[1].write({ text: 'first' })
  expect(await Promise.all(streams.map((stream) => once(stream, 'data')))).toEqual([
    [{ text: 'first' }],
    [{ text: 'first' }],
  ])
  const errors = Promise.all(streams.map((stream) => once(stream, 'error')))
  await node.invalidate(ada.id)
  expect((await errors).map(([{ code }]) => code)).toEqual([status.UNAUTHENTICATED, status.UNAUTHENTICATED])
})

it('refuses a call that its handler would run by itself, and leaves an unguarded one alone', async () => {
  const { client } = await shop()
  expect(await once(client.talk(new Metadata()), 'error')).toMatchObject([{ code: status.UNAUTHENTICATED }])
  const echo = client.echo()
  echo.end({ text: 'hello' })
  expect(await echo.toArray()).toEqual([{ text: 'hello' }])
})
