/** In place of a database. An order outlives the session that placed it, so it cannot be kept there. */
const orders = new Map<string, { user: string; items: string[] }>()

/** Kafka can deliver a message twice, and the second write changes nothing. */
export function saveOrder(orderId: string, user: string, items: string[]) {
  orders.set(orderId, { user, items })
}

/** The items of each of a user's orders, by its id. */
export function ordersOf(user: string): Record<string, string[]> {
  const own = [...orders].filter(([, order]) => order.user === user)
  return Object.fromEntries(own.map(([orderId, { items }]) => [orderId, items]))
}
