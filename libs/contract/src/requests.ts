import { z } from 'zod'
import { SojournError } from './errors.js'
import { isName, list, name, named } from './fields.js'
import { quote } from './json.js'
import { LIMITS } from './limits.js'
import { ERASED, EVENT_TYPES, MEMBER_EVENT_TYPES } from './views.js'

const CENTURY_SECONDS = 100 * 366 * 86_400

const values = named<unknown>()
const names = list(name, LIMITS.attributes)
const handle = z.string().regex(/^[0-9a-f]{32}$/, 'is not a handle, which is 32 hexadecimal digits')
const time = z.union(
  [z.iso.datetime({ offset: true }), z.iso.date()],
  'is not an ISO 8601 time with a zone, such as 2030-01-31T12:00:00Z',
)
const cursor = z.string().min(1).max(16_384)
const seconds = z.number().max(CENTURY_SECONDS)
const oneOrMore = <T>(item: z.ZodType<T>, error: string): z.ZodType<T | T[]> =>
  z.union([item, list(item, 32, 1)], error)

const call = { timeoutMs: z.int().min(1).max(LIMITS.timeoutMs).optional() }
const read = { ...call, consistency: z.enum(['fresh', 'strict', 'local']).optional() }
const answer = { withAttributes: z.boolean().optional() }
const byId = { id: name, copy: list(z.number(), 8).optional() }
const paging = { limit: z.int().min(1).max(LIMITS.pageRows).optional(), after: cursor.optional() }
const command = {
  commandId: name.optional(),
  elapsedMs: z.number().min(0).optional().describe('On a retry, how long ago the command was first sent'),
}
const content = {
  notes: values.optional(),
  principal: name.nullable().optional(),
  authType: name.nullable().optional(),
  maxInactiveSeconds: seconds.nullable().optional(),
  moved: z
    .boolean()
    .optional()
    .describe("The login comes from another store, and ranks below the principal's others"),
}
// A value cannot hold more items than this, since each item takes at least one character and a comma.
const items = list(z.unknown(), LIMITS.valueBytes / 2)
const edit = z
  .strictObject({
    path: list(z.string(), LIMITS.valueDepth, 1),
    value: z.unknown().optional(),
    append: items.optional(),
  })
  .refine(({ value, append }) => value === undefined || !append, 'has both "value" and "append"')
  .refine(({ path }) => isName(path[0]), 'has a path that does not start with an attribute name')
const operators = {
  set: values.optional(),
  remove: names.optional(),
  increment: named(z.number('is not a number')).optional(),
  append: named(items).optional(),
  edit: list(edit, LIMITS.edits).optional(),
  notes: values.optional(),
  removeNotes: names.optional(),
}
const filter = {
  handle: handle.optional(),
  principal: name.optional(),
  attribute: name.optional(),
  value: z.unknown().optional(),
  idleSeconds: seconds.min(0).optional(),
  createdBefore: time.optional(),
  except: handle.optional(),
}
const bulk = {
  ...filter,
  all: z.literal(true).optional(),
  after: cursor
    .optional()
    .describe('The `progress.next` of a call that ran out of time, to go on from there'),
}

/** What each method takes, as one flat object: the payload of its TCP message, less the API key. */
export const REQUESTS = {
  create: z.strictObject({
    id: name.refine((id) => !id.startsWith('sj.'), 'may not start with "sj."').optional(),
    replaces: name.optional().describe('The id of a session to end, and to link this one to'),
    attributes: values.optional(),
    ...content,
    maxLifetimeSeconds: seconds.positive().nullable().optional(),
    ...command,
    ...call,
  }),
  get: z.strictObject({ ...byId, ...read }),
  access: z.strictObject({ ...byId, ...answer, ...read }),
  update: z.strictObject({
    id: name,
    ...operators,
    ...content,
    loaded: values
      .optional()
      .describe('The changed attributes as they were loaded, to merge with changes made since'),
    ifVersion: z.int().min(0).optional(),
    bare: z.literal(true).optional(),
    ...command,
    ...answer,
    ...call,
  }),
  renewId: z.strictObject({
    id: name,
    secret: z
      .string()
      .regex(/^[\w-]{16,200}$/, 'must be 16 to 200 base64url characters')
      .optional(),
    ...call,
  }),
  passivate: z.strictObject({ id: name, ...call }),
  invalidate: z.strictObject({ id: name, reason: z.enum(['logout', 'replaced']).optional(), ...call }),
  recall: z.strictObject({ id: name, at: time, version: z.int().min(0).optional(), ...read }),

  find: z.strictObject({ ...filter, ...paging, ...answer, ...read }),
  count: z.strictObject({ ...filter, ...read }),
  revoke: z.strictObject({ ...bulk, ...call }),
  amend: z.strictObject({ ...bulk, ...operators, ...command, ...call }),
  inspect: z.strictObject({ handle, at: time.optional(), eventId: name.optional(), ...read }),
  warm: z.strictObject({ ...filter, ...read }),
  stats: z.strictObject({ reset: z.boolean().optional(), ...read }),
  cluster: z.strictObject(call),
  groups: z.strictObject({ ...paging, ...call }),
  resetGroup: z.strictObject({
    name,
    to: z.union(
      [z.enum(['now', 'beginning']), time],
      'must be "now", "beginning" or an ISO 8601 time with a zone',
    ),
    ...call,
  }),
  deleteGroup: z.strictObject({ name, ...call }),

  history: z
    .strictObject({
      handle: handle.optional(),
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
  erase: z.strictObject({
    principal: name.optional(),
    handle: handle.optional(),
    dryRun: z.boolean().optional().describe('Only count what would be erased'),
    after: bulk.after,
    ...call,
  }),
  /** One poll of the live stream. Returns `{ events, next }`, without waiting if there is no `after`. */
  events: z.strictObject({
    type: oneOrMore(
      z.enum([...EVENT_TYPES, ERASED, ...MEMBER_EVENT_TYPES]),
      `is not one of ${[...EVENT_TYPES, ERASED, ...MEMBER_EVENT_TYPES].join(', ')}`,
    ).optional(),
    waitMs: z.int().min(0).max(30_000).optional().describe('How long to wait for an event, within timeoutMs'),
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
}

/** The fields of `amend` that say what to change, as opposed to which sessions to change. */
export const OPERATORS = Object.keys(operators) as (keyof typeof operators)[]

export type Method = keyof typeof REQUESTS
export type Request<M extends Method> = z.infer<(typeof REQUESTS)[M]>

export const METHODS = Object.keys(REQUESTS) as Method[]

const compiled: Partial<Record<Method, z.ZodType>> = {}

/** Throws `INVALID_REQUEST` or `TOO_LARGE`, naming the field. */
export function parseRequest<M extends Method>(method: M, input: unknown): Request<M> {
  const result = (compiled[method] ??= z.compile(REQUESTS[method])).safeParse(input)
  if (result.success) return result.data as Request<M>
  throw refusalFor(result.error.issues[0]!)
}

/** Detects an `until` that is just the date of `since`. The caller means that day's end, but would get no events. */
function endsAsItsDayStarts({ since, until }: { since?: string; until?: string }): boolean {
  if (since === undefined || until === undefined || until.includes('T')) return false
  const lateMs = Date.parse(since) - Date.parse(until)
  return lateMs >= 0 && (lateMs < 86_400_000 || since.startsWith(until))
}

function refusalFor(issue: z.core.$ZodIssue): SojournError {
  const field = issue.path.length > 0 ? `field ${quote(issue.path.join('.'))}` : 'the request'
  const tooLong = issue.code === 'invalid_union' && issue.errors.flat().find(({ code }) => code === 'too_big')
  if (tooLong) return refusalFor({ ...tooLong, path: issue.path })
  if (issue.code === 'unrecognized_keys') {
    return new SojournError(
      'INVALID_REQUEST',
      `unknown field ${quote([...issue.path, issue.keys[0]].join('.'))}`,
    )
  }
  if (issue.code === 'too_big' && (issue.origin === 'string' || issue.origin === 'array')) {
    const unit = issue.origin === 'string' ? 'characters' : 'entries'
    return new SojournError('TOO_LARGE', `${field} is over the limit of ${issue.maximum} ${unit}`)
  }
  return new SojournError(
    'INVALID_REQUEST',
    `${field}${/^[A-Z]/.test(issue.message) ? ':' : ''} ${issue.message}`,
  )
}
