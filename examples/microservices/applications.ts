// Each application is given a `SojournModule`. They share a login because those all reach the same sessions.
import type { Server } from 'node:net'
import type { DynamicModule } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { ClientsModule, type KafkaOptions, Transport } from '@nestjs/microservices'
import { Kafka, logLevel, Partitioners } from 'kafkajs'
import { CartsController } from './carts.controller.js'
import { CARTS, GatewayController, ORDERS } from './gateway.controller.js'
import { ORDER_PLACED } from './messages.js'
import { OrdersController } from './orders.controller.js'

const host = '127.0.0.1'

class CartsModule {}
class OrdersModule {}
class GatewayModule {}

export async function startCarts(sojourn: DynamicModule) {
  const app = await NestFactory.createMicroservice(
    { module: CartsModule, imports: [sojourn], controllers: [CartsController] },
    { transport: Transport.TCP, options: { host, port: 0 } },
  )
  await app.listen()
  return { app, port: (app.unwrap<Server>().address() as { port: number }).port }
}

export async function startOrders(sojourn: DynamicModule, brokers: string[]) {
  await createTopic(brokers)
  const app = await NestFactory.createMicroservice(
    { module: OrdersModule, imports: [sojourn], controllers: [OrdersController] },
    onKafka(brokers, { consumer: { groupId: 'shop-orders' }, subscribe: { fromBeginning: true } }),
  )
  await app.listen()
  return app
}

export async function startGateway(
  sojourn: DynamicModule,
  { port, cartsPort, brokers }: { port: number; cartsPort: number; brokers: string[] },
) {
  const clients = ClientsModule.register([
    { name: CARTS, transport: Transport.TCP, options: { host, port: cartsPort } },
    { name: ORDERS, ...onKafka(brokers, { producerOnlyMode: true }) },
  ])
  const app = await NestFactory.create({
    module: GatewayModule,
    imports: [sojourn, clients],
    controllers: [GatewayController],
  })
  await app.listen(port, host)
  return app
}

function onKafka(brokers: string[], options: KafkaOptions['options']) {
  const producer = { createPartitioner: Partitioners.DefaultPartitioner }
  return { transport: Transport.KAFKA, options: { client: { brokers }, producer, ...options } } as const
}

export async function createTopic(brokers: string[]) {
  const admin = new Kafka({ brokers, logLevel: logLevel.NOTHING }).admin()
  await admin.connect()
  await admin.createTopics({ topics: [{ topic: ORDER_PLACED }] }).finally(() => admin.disconnect())
}
