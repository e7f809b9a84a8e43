import { RedisStore } from 'connect-redis'
import { createClient } from 'redis'
import { importEntry, requirePeer } from './builds.js'

/**
 * The stores for a target: `{ redis: url }`, `{ clients: [options] }` or `{ openNode: settings }`, each with its
 * `build`. There is one for each client, and otherwise just one.
 */
export async function openStores({ build, redis, clients, openNode }) {
  const expressSession = requirePeer(build, 'express-session')
  if (redis) {
    const connection = await createClient({ url: redis }).connect()
    return { stores: [new RedisStore({ client: connection })], expressSession }
  }
  const { SessionClient } = await importEntry(build, '.')
  const { SojournStore } = await importEntry(build, './express')
  const all = clients?.map((options) => new SessionClient(options)) ?? [
    await (await importEntry(build, './node')).openNode(openNode),
  ]
  return {
    stores: all.map((sessions) => new SojournStore({ sessions })),
    expressSession,
    // These make the node write its tables and its audit trail, so it cannot leave work for another side's turn.
    finish: () => Promise.all([all[0].count(), all[0].history({ limit: 1 }, { timeoutMs: 60_000 })]),
  }
}
