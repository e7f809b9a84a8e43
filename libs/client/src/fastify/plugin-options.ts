import { z } from 'zod'
import { STORE_OPTIONS } from '../stores/store-options.js'

/** Options that @fastify/session takes, or Fastify's `register`. Each checks their values itself. */
const PASSED_ON = [
  ...[
    'secret',
    'algorithm',
    'cookie',
    'cookieName',
    'cookiePrefix',
    'idGenerator',
    'rolling',
    'saveUninitialized',
  ],
  ...['prefix', 'logLevel', 'logSerializers'],
]

/** The schema of `SojournOptions`. @fastify/session would ignore a misspelt option of the store's in silence. */
export const PLUGIN_OPTIONS: z.ZodType = STORE_OPTIONS.extend({
  ...Object.fromEntries(PASSED_ON.map((name) => [name, z.unknown().optional()])),
  store: z
    .custom(() => false, 'is set by the plugin. Give the store that you are leaving as migrateFrom.store')
    .optional(),
})
