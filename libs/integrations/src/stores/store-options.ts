import { z } from 'zod'
import { functionOption, sessionsOption, TIMEOUTS, withMethods } from '#client/core'
import type { Sessions } from '#contract'
import type { MigrateFrom } from './migration/migration.js'
import type { SessionStore } from './migration/old-store.js'
import { isRedisClient, RedisAccess } from './migration/redis-access.js'
import type { UserId } from './principal.js'

export interface StoreOptions<Data> {
  /** A `SessionClient`, or the result of `openNode`. The store does not close it. */
  sessions: Sessions
  /** Returns the id of the session's user, for `find` and `revoke`. Default: the user that a known library keeps. */
  principal?: (session: Data) => UserId
  /** The idle timeout of a session whose cookie has no `maxAge`. Default: the application's. */
  maxInactiveSeconds?: number
  /** The absolute timeout of new sessions. It can be shorter than the application's limit, but not longer. */
  maxLifetimeSeconds?: number
  /** The store that live sessions are being moved out of. */
  migrateFrom?: MigrateFrom
}

const STORE_RULE = 'must be a session store, such as a RedisStore'

/** The schema of `StoreOptions`. */
export const STORE_OPTIONS = z.strictObject({
  sessions: sessionsOption,
  principal: functionOption<(session: object) => UserId>().optional(),
  ...TIMEOUTS,
  migrateFrom: z
    .strictObject({
      store: withMethods<SessionStore>(['get', 'set', 'destroy'], STORE_RULE)
        // A Redis client has methods of those names too, and its `destroy` closes the connection.
        .refine((store) => !isRedisClient(store), STORE_RULE),
      move: z.boolean('must be false for the first deploy, and true for the second'),
      client: z.custom<object>(isRedisClient, 'must be a client of node-redis or ioredis').optional(),
    })
    .refine(({ store, client }) => !client || RedisAccess.of(store, client), {
      path: ['client'],
      message: 'is only for a store of connect-redis',
    })
    .optional(),
})
