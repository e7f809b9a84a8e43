// What the three applications agree on.

/** What they keep in a session. */
export interface Shop {
  cart: Record<string, true>
}

export const ADD_ITEM = 'cart.add'

export interface AddItem {
  /** The id itself. TCP stores nothing. */
  sessionId: string
  item: string
}

export const ORDER_PLACED = 'shop.order-placed'

export interface OrderPlaced {
  /** A ticket. Kafka keeps its messages, and anyone who read an id there could log in with it. */
  sessionId: string
  orderId: string
  /** What was ordered. By the time the message is handled, the cart may have changed, or be gone. */
  items: string[]
}
