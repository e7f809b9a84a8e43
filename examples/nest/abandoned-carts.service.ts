import { Injectable, Logger } from '@nestjs/common'
import type { SessionEvent } from 'sojourn-sessions'
import { OnSessionEvent } from 'sojourn-sessions/nest'

@Injectable()
export class AbandonedCarts {
  private readonly logger = new Logger(AbandonedCarts.name)

  /** However many instances of the shop run, one of them hears of each end. */
  @OnSessionEvent(['expired', 'invalidated'], { group: 'abandoned-carts' })
  onEnd({ attributes, reason }: SessionEvent) {
    const items = Object.keys(attributes?.cart ?? {})
    if (items.length > 0) this.logger.log(`Left in a cart (${reason}): ${JSON.stringify(items)}`)
  }
}
