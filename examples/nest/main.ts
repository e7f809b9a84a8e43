// A shop with a login, a cart and a list of devices. Run it with `npm run example:nest`.
import { Module } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { FastifyAdapter } from '@nestjs/platform-fastify'
import { SessionClient } from 'sojourn-sessions'
import { SojournModule } from 'sojourn-sessions/nest'
import { openNode } from 'sojourn-sessions/node'
import { AbandonedCarts } from './abandoned-carts.service.js'
import { AccountController } from './account.controller.js'
import { CartController } from './cart.controller.js'

const {
  PORT = 3000,
  SOJOURN_NODES,
  SOJOURN_API_KEY,
  SOJOURN_DATA_DIR = '.sojourn/nest-example',
} = process.env

const sessions = SOJOURN_NODES
  ? new SessionClient({ nodes: SOJOURN_NODES.split(','), apiKey: SOJOURN_API_KEY })
  : await openNode({ dataDir: SOJOURN_DATA_DIR })

@Module({
  imports: [SojournModule.forRoot({ sessions })],
  controllers: [AccountController, CartController],
  providers: [AbandonedCarts],
})
class ShopModule {}

const app = await NestFactory.create(ShopModule, new FastifyAdapter())
await app.listen(PORT, '127.0.0.1')
for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => app.close().then(() => sessions.close()))

const url = await app.getUrl()
console.log(`Listening on ${url}. Try:
  curl -b jar -c jar -X PUT ${url}/cart/tea
  curl -b jar -c jar -d user=ada -d 'password=open sesame' ${url}/login
  curl -b jar ${url}/devices`)
