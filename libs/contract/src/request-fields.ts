// The fields that the requests of several operations share.
import { z } from 'zod'
import { isName, list, name, named } from './fields.js'
import type { Filter } from './filter.js'
import { LIMITS } from './limits.js'

const CENTURY_SECONDS = 100 * 366 * 86_400

export const values = named<unknown>()
const names = list(name, LIMITS.attributes)
export const handle = z.string().regex(/^[0-9a-f]{32}$/, 'is not a handle, which is 32 hexadecimal digits')
// Seven digits decide the partition.
export const handlePrefix = z
  .string()
  .regex(/^[0-9a-f]{8,32}$/, 'must be the first 8 to 32 hexadecimal digits of a handle')
  .optional()
export const time = z.union(
  [z.iso.datetime({ offset: true }), z.iso.date()],
  'is not an ISO 8601 time with a zone, such as 2030-01-31T12:00:00Z',
)
const cursor = z.string().min(1).max(16_384)
export const seconds = z.number().max(CENTURY_SECONDS)
export const oneOrMore = <T>(item: z.ZodType<T>, error: string): z.ZodType<T | T[]> =>
  z.union([item, list(item, 32, 1)], error)

export const call = { timeoutMs: z.int().min(1).max(LIMITS.timeoutMs).optional() }
export const read = { ...call, consistency: z.enum(['fresh', 'strict', 'local']).optional() }
export const answer = { withAttributes: z.boolean().optional() }
export const byId = { id: name, copy: list(z.number(), 8).optional() }
export const paging = { limit: z.int().min(1).max(LIMITS.pageRows).optional(), after: cursor.optional() }
export const command = {
  commandId: name.optional(),
  elapsedMs: z.number().min(0).optional().describe('On a retry, how long ago the command was first sent'),
}
export const content = {
  notes: values.optional(),
  device: z
    .strictObject({ userAgent: z.string().nullish(), address: z.string().nullish() })
    .optional()
    .describe('The browser and the address of a login'),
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
export const operators = {
  set: values.optional(),
  remove: names.optional(),
  increment: named(z.number('is not a number')).optional(),
  append: named(items).optional(),
  edit: list(edit, LIMITS.edits).optional(),
  notes: values.optional(),
  removeNotes: names.optional(),
}
export const filter = {
  handle: handle.optional(),
  principal: name.optional(),
  issuer: name.optional().describe('Leaves out the sessions to which another provider gave the principal'),
  attribute: name.optional(),
  value: z.unknown().optional(),
  idleSeconds: seconds.min(0).optional(),
  createdBefore: time.optional(),
  except: handle.optional(),
} satisfies Record<keyof Filter, z.ZodType>
export const bulk = {
  ...filter,
  all: z.literal(true).optional(),
  after: cursor
    .optional()
    .describe('The `progress.next` of a call that ran out of time, to go on from there'),
}

export const loginNeeds = {
  authenticatedWithinSeconds: seconds.positive().optional().describe('Refuses a login that is older'),
  authType: oneOrMore(name, 'is not a name or a list of names')
    .optional()
    .describe('Refuses a login of another type'),
}

/** Detects an `until` that is just the date of `since`. The caller means that day's end, but would get no events. */
export function endsAsItsDayStarts({ since, until }: { since?: string; until?: string }): boolean {
  if (since === undefined || until === undefined || until.includes('T')) return false
  const lateMs = Date.parse(since) - Date.parse(until)
  return lateMs >= 0 && (lateMs < 86_400_000 || since.startsWith(until))
}
