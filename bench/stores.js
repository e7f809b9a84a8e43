import { RedisStore } from 'connect-redis'
import { createClient } from 'redis'
import { SessionClient } from 'sojourn-sessions'
import { SojournStore } from 'sojourn-sessions/express'

/** The store for a target: `{ redis: url }`, `{ node: address, client: options }` or `{ openNode: settings }`. */
export async function openStore(target) {
  if (target.redis) {
    const client = await createClient({ url: target.redis }).connect()
    return { store: new RedisStore({ client }), close: () => client.close() }
  }
  const sessions = target.node
    ? new SessionClient({ nodes: [target.node], ...target.client })
    : await (await import('sojourn-sessions/node')).openNode(target.openNode)
  return {
    store: new SojournStore({ sessions }),
    // These make the node write its tables and its audit trail, so it cannot leave work for Redis's round.
    finish: () => Promise.all([sessions.count(), sessions.history({ limit: 1 }, { timeoutMs: 60_000 })]),
    close: () => sessions.close(),
  }
}
