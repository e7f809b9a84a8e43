// Each operation, described once. The client, the dispatcher, the HTTP routes and OpenAPI all read this table.
import { z } from 'zod'
import { name } from './fields.js'
import { LIMITS } from './limits.js'
import {
  answer,
  bulk,
  byId,
  call,
  command,
  content,
  endsAsItsDayStarts,
  filter,
  handle,
  handlePrefix,
  loginNeeds,
  oneOrMore,
  operators,
  paging,
  read,
  seconds,
  time,
  values,
} from './request-fields.js'
import type { Scope } from './scopes.js'
import { ERASED, EVENT_TYPES, MEMBER_EVENT_TYPES, type Answers } from './views.js'

/**
 * A client's message is answered when its slowest call is done, so only calls of similar duration share one: reads with
 * reads, and writes with writes. Each query and each poll has a message to itself.
 */
export const LANES = ['read', 'write', 'query', 'poll'] as const
export type Lane = (typeof LANES)[number]

export interface OperationTraits {
  /** One flat object: the payload of its TCP message, less the API key. */
  request: z.ZodObject
  /** The caller's key needs all of them. */
  scopes: readonly Scope[] | ((request: never) => readonly Scope[])
  lane: Lane
  /** It changes state, so if its answer is lost, its outcome is unknown. */
  writes?: true
  /** If its time runs out, its error says how far it came. */
  isBulk?: true
  answer?: keyof Answers
  /** Where an HTTP request that has a body carries these fields. */
  onlyInQuery?: readonly string[]
  alsoInQuery?: readonly string[]
}

const TABLE = {
  create: {
    request: z.strictObject({
      id: name.refine((id) => !id.startsWith('sj.'), 'may not start with "sj."').optional(),
      replaces: name.optional().describe('The id of a session to end, and to link this one to'),
      attributes: values.optional(),
      ...content,
      maxLifetimeSeconds: seconds.positive().nullable().optional(),
      ...command,
      ...call,
    }),
    scopes: ['sessions'],
    lane: 'write',
    writes: true,
    answer: 'SessionWithId',
  },
  get: {
    request: z.strictObject({ ...byId, ...read }),
    scopes: ['sessions'],
    lane: 'read',
    answer: 'Session',
  },
  access: {
    request: z.strictObject({ ...byId, ...answer, ...read }),
    scopes: ['sessions'],
    lane: 'read',
    answer: 'Session',
  },
  update: {
    request: z.strictObject({
      id: name,
      ...operators,
      ...content,
      loaded: values
        .optional()
        .describe('The changed attributes as they were loaded, to merge with changes made since'),
      ifVersion: z.int().min(0).optional(),
      deadlineOnly: z.literal(true).optional(),
      ...command,
      ...answer,
      ...call,
    }),
    scopes: ['sessions'],
    lane: 'write',
    writes: true,
    answer: 'UpdatedSession',
  },
  renewId: {
    request: z.strictObject({
      id: name,
      secret: z
        .string()
        .regex(/^[\w-]{16,200}$/, 'must be 16 to 200 base64url characters')
        .optional(),
      ...call,
    }),
    scopes: ['sessions'],
    lane: 'write',
    writes: true,
    answer: 'SessionWithId',
  },
  passivate: {
    request: z.strictObject({ id: name, ...call }),
    scopes: ['sessions'],
    lane: 'write',
    writes: true,
  },
  invalidate: {
    request: z.strictObject({
      id: name,
      reason: z.enum(['logout', 'replaced']).optional(),
      principal: name
        .optional()
        .describe("Also ends this user's session if its id was renewed in the last minute"),
      ...call,
    }),
    scopes: ['sessions'],
    lane: 'write',
    writes: true,
  },
  recall: {
    request: z.strictObject({ id: name, at: time, version: z.int().min(0).optional(), ...read }),
    scopes: ['sessions'],
    lane: 'query',
    answer: 'RecalledSession',
  },
  verify: {
    request: z.strictObject({ id: name, extend: z.boolean().optional(), ...loginNeeds, ...read }),
    scopes: ['verify'],
    lane: 'read',
    answer: 'Verified',
  },
  devices: {
    request: z.strictObject({ id: name, ...call }),
    scopes: ['sessions'],
    lane: 'query',
    answer: 'Devices',
  },
  logoutDevice: {
    request: z.strictObject({ id: name, handle, ...command, ...call }),
    scopes: ['sessions'],
    lane: 'query',
    writes: true,
    answer: 'Revoked',
  },
  logoutOthers: {
    request: z.strictObject({ id: name, ...command, ...call }),
    scopes: ['sessions'],
    lane: 'query',
    writes: true,
    answer: 'Revoked',
  },

  find: {
    request: z.strictObject({ ...filter, handlePrefix, ...paging, ...answer, ...read }),
    scopes: ['admin'],
    lane: 'query',
    answer: 'SessionPage',
  },
  count: {
    request: z.strictObject({ ...filter, ...read }),
    scopes: ['admin'],
    lane: 'query',
    answer: 'Count',
  },
  revoke: {
    request: z.strictObject({ ...bulk, ...command, ...call }),
    scopes: ['admin'],
    lane: 'query',
    writes: true,
    isBulk: true,
    answer: 'Revoked',
  },
  amend: {
    request: z.strictObject({ ...bulk, ...operators, ...command, ...call }),
    scopes: ['admin'],
    lane: 'query',
    writes: true,
    isBulk: true,
    answer: 'Amended',
    // In the body, `principal` would look like a change.
    onlyInQuery: Object.keys(bulk),
  },
  inspect: {
    request: z.strictObject({ handle, at: time.optional(), eventId: name.optional(), ...read }),
    scopes: ({ at, eventId }: { at?: string; eventId?: string }) => [
      (at ?? eventId) === undefined ? 'admin' : 'audit',
    ],
    lane: 'query',
    answer: 'InspectedSession',
  },
  warm: {
    request: z.strictObject({ ...filter, ...read }),
    scopes: ['admin'],
    lane: 'query',
    answer: 'Warmed',
    alsoInQuery: Object.keys(filter),
  },
  stats: {
    request: z.strictObject({ reset: z.boolean().optional(), ...read }),
    scopes: ['admin'],
    lane: 'query',
    answer: 'Stats',
  },
  cluster: {
    request: z.strictObject(call),
    scopes: ['admin'],
    lane: 'query',
    answer: 'Cluster',
  },
  groups: {
    request: z.strictObject({ ...paging, ...call }),
    scopes: ['admin'],
    lane: 'query',
    answer: 'GroupPage',
  },
  resetGroup: {
    request: z.strictObject({
      name,
      to: z.union(
        [z.enum(['now', 'beginning']), time],
        'must be "now", "beginning" or an ISO 8601 time with a zone',
      ),
      ...call,
    }),
    scopes: ['admin'],
    lane: 'query',
    writes: true,
    answer: 'ConsumerGroup',
    alsoInQuery: ['to'],
  },
  deleteGroup: {
    request: z.strictObject({ name, ...call }),
    scopes: ['admin'],
    lane: 'query',
    writes: true,
    answer: 'GroupDeleted',
  },
  history: {
    request: z
      .strictObject({
        handle: handle.optional(),
        handlePrefix,
        principal: name.optional(),
        type: oneOrMore(z.enum(EVENT_TYPES), `is not one of ${EVENT_TYPES.join(', ')}`).optional(),
        since: time.optional(),
        until: time.optional(),
        order: z.enum(['oldest', 'newest'], 'must be "oldest" or "newest"').optional(),
        ...paging,
        ...read,
      })
      .refine((query) => !endsAsItsDayStarts(query), {
        path: ['until'],
        error: 'is exclusive, and a date means the start of that day: to include the day, give the next one',
      }),
    scopes: ['audit'],
    lane: 'query',
    answer: 'HistoryPage',
  },
  erase: {
    request: z.strictObject({
      principal: name.optional(),
      issuer: filter.issuer,
      handle: handle.optional(),
      dryRun: z.boolean().optional().describe('Only count what would be erased'),
      after: bulk.after,
      ...command,
      ...call,
    }),
    scopes: ['admin', 'audit'],
    lane: 'query',
    writes: true,
    isBulk: true,
    answer: 'Erased',
  },
  /** One poll of the live stream. Returns `{ events, next }`, without waiting if there is no `after`. */
  events: {
    request: z.strictObject({
      type: oneOrMore(
        z.enum([...EVENT_TYPES, ERASED, ...MEMBER_EVENT_TYPES]),
        `is not one of ${[...EVENT_TYPES, ERASED, ...MEMBER_EVENT_TYPES].join(', ')}`,
      ).optional(),
      waitMs: z
        .int()
        .min(0)
        .max(30_000)
        .optional()
        .describe('How long to wait for an event, within timeoutMs'),
      group: z
        .string()
        .regex(/^[\w.-]{1,100}$/, 'must be 1 to 100 letters, digits, dots, dashes or underscores')
        .optional(),
      member: name.optional().describe('A random name that one stream of a group keeps for all its polls'),
      leave: z.boolean().optional().describe('Records `after` as handled, and leaves the group'),
      limit: z.int().min(0).max(LIMITS.pageRows).optional(),
      after: paging.after,
      ...call,
    }),
    scopes: ['events'],
    lane: 'poll',
  },
} satisfies Record<string, OperationTraits>

export type Method = keyof typeof TABLE
export type Request<M extends Method> = z.infer<(typeof TABLE)[M]['request']>

export const OPERATIONS: Record<Method, OperationTraits> = TABLE
export const METHODS = Object.keys(TABLE) as Method[]

/** The fields of `amend` that say what to change, as opposed to which sessions to change. */
export const OPERATORS = Object.keys(operators) as (keyof typeof operators)[]

export function takes(method: Method, field: 'commandId' | 'consistency'): boolean {
  return field in OPERATIONS[method].request.shape
}
