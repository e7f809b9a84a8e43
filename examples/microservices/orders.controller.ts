import { Controller, Logger, UseGuards } from '@nestjs/common'
import { EventPattern, Payload } from '@nestjs/microservices'
import { CurrentSession, type RequestSession, SessionGuard } from 'sojourn-sessions/nest'
import { ORDER_PLACED, type OrderPlaced } from './messages.js'
import { saveOrder } from './order-book.js'

/** On Kafka. The guard admits whoever was logged in when the order was placed, even if they have left since. */
@Controller()
@UseGuards(SessionGuard)
export class OrdersController {
  private readonly logger = new Logger(OrdersController.name)

  // Without a type argument, Nest 12 lets only a handler's first parameter have a type.
  @EventPattern<string>(ORDER_PLACED)
  onOrder(@CurrentSession() session: RequestSession, @Payload() { orderId, items }: OrderPlaced) {
    saveOrder(orderId, session.principal!, items)
    const note = session.hasEnded ? ', and has left since' : ''
    this.logger.log(`${JSON.stringify(session.principal)} ordered ${JSON.stringify(items)}${note}`)
  }
}
