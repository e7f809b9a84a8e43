import { randomUUID } from 'node:crypto'
import {
  Body,
  Controller,
  Get,
  HttpCode,
  Inject,
  Param,
  Post,
  Put,
  UnauthorizedException,
  UseGuards,
} from '@nestjs/common'
import type { ClientProxy } from '@nestjs/microservices'
import { lastValueFrom } from 'rxjs'
import { CurrentSession, type RequestSession, SessionGuard, SessionOptions } from 'sojourn-sessions/nest'
import { ADD_ITEM, type AddItem, ORDER_PLACED, type OrderPlaced, type Shop } from './messages.js'
import { ordersOf } from './order-book.js'

export const CARTS = Symbol('the client of the carts service')
export const ORDERS = Symbol('the client of the orders service')

/** The only application that sees a password or a cookie. */
@Controller()
@UseGuards(SessionGuard)
export class GatewayController {
  constructor(
    @Inject(CARTS) private readonly carts: ClientProxy,
    @Inject(ORDERS) private readonly orders: ClientProxy,
  ) {}

  @Post('login')
  @SessionOptions({ require: 'nothing' })
  login(
    @CurrentSession() session: RequestSession,
    @Body() { user, password }: { user?: unknown; password?: unknown } = {},
  ) {
    // In place of a user database: any name is let in with this password.
    if (typeof user !== 'string' || !user || password !== 'open sesame') throw new UnauthorizedException()
    session.login(user)
    return { user }
  }

  /** Logs the user out of all three applications. An order that is still waiting in Kafka stands. */
  @Post('logout')
  logout(@CurrentSession() session: RequestSession) {
    session.logout()
  }

  @Put('cart/:item')
  addItem(@CurrentSession() session: RequestSession, @Param('item') item: string) {
    return this.carts.send(ADD_ITEM, { sessionId: session.id!, item } satisfies AddItem)
  }

  @Post('orders')
  @HttpCode(202)
  async placeOrder(@CurrentSession() session: RequestSession<Shop>) {
    const items = Object.keys(session.attributes.cart ?? {})
    const message: OrderPlaced = { sessionId: session.ticket(), orderId: randomUUID(), items }
    await lastValueFrom(this.orders.emit(ORDER_PLACED, message))
    delete session.attributes.cart
    return { orderId: message.orderId }
  }

  @Get('orders')
  listOrders(@CurrentSession() session: RequestSession) {
    return ordersOf(session.principal!)
  }
}
