import { z } from 'zod'
import { functionOption } from '#client/core'
import { STORE_OPTIONS } from '../stores/store-options.js'

const COOKIE = z.strictObject({
  domain: z.string().nullish(),
  path: z.string().optional(),
  maxAge: z.number().nullish(),
  expires: z.custom((date) => !Number.isNaN(new Date(date as Date).getTime()), 'must be a date').optional(),
  httpOnly: z.boolean().optional(),
  secure: z.union([z.boolean(), z.enum(['auto'])], "must be true, false or 'auto'").optional(),
  sameSite: z
    .union([z.boolean(), z.enum(['lax', 'strict', 'none'])], 'must be one of lax, strict, none, true, false')
    .nullish(),
  partitioned: z.boolean().optional(),
  priority: z.enum(['low', 'medium', 'high']).optional(),
  encode: functionOption().optional(),
})

/** The store's options, and those for @fastify/session, which ignores what it does not know and takes 'false' as true. */
export const PLUGIN_OPTIONS = STORE_OPTIONS.extend({
  // @fastify/session checks it.
  secret: z.custom().optional(),
  algorithm: z.string().optional(),
  cookieName: z.string().optional(),
  cookiePrefix: z.string().optional(),
  cookie: COOKIE.optional(),
  idGenerator: functionOption().optional(),
  rolling: z
    .union(
      [z.boolean(), z.strictObject({ excluded: z.array(z.string()) })],
      'must be true, false or { excluded }',
    )
    .optional(),
  saveUninitialized: z.boolean().optional(),
  store: z
    .custom(() => false, 'is set by the plugin. Give the store that you are leaving as migrateFrom.store')
    .optional(),
  // Any `register` call may have these, and Fastify passes them on.
  prefix: z.unknown().optional(),
  logLevel: z.unknown().optional(),
  logSerializers: z.unknown().optional(),
})
