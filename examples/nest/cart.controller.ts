import { Controller, Delete, Get, Param, Put } from '@nestjs/common'
import { CurrentSession, type RequestSession } from 'sojourn-sessions/nest'

/** What this application keeps in a session. */
export interface Shop {
  cart: Record<string, true>
}

/** Open to everyone. A visitor gets a session, and a cookie, with the first item. */
@Controller('cart')
export class CartController {
  @Get()
  list(@CurrentSession() session: RequestSession<Shop>) {
    return Object.keys(session.attributes.cart ?? {})
  }

  @Put(':item')
  add(@CurrentSession() session: RequestSession<Shop>, @Param('item') item: string) {
    // Changed in place, so two tabs that add different items both keep theirs.
    const cart = (session.attributes.cart ??= {})
    cart[item] = true
    return Object.keys(cart)
  }

  @Delete(':item')
  remove(@CurrentSession() session: RequestSession<Shop>, @Param('item') item: string) {
    delete session.attributes.cart?.[item]
    return this.list(session)
  }
}
