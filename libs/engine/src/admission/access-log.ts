import { hash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import type { Method } from '#contract'
import type { Logger } from '#log'
import type { Caller } from './applications.js'

/** The calls that read other people's sessions, and so leave no event. */
const LOGGED: ReadonlySet<Method> = new Set(['find', 'inspect', 'history', 'events'])

/**
 * Fields that are logged as they are. An erasure cannot reach a log line, so none may name a person or a value. An
 * attribute's name may be built from personal data, and what is tried as the start of a handle may be a user's number.
 */
const SHOWN = [
  'handle',
  'except',
  'type',
  'group',
  'at',
  'eventId',
  'since',
  'until',
  'idleSeconds',
  'createdBefore',
]
/** Fields that do not say which sessions were read. Of any field in neither list, only the presence is logged. */
const LEFT_OUT = [
  'after',
  'limit',
  'order',
  'member',
  'leave',
  'waitMs',
  'timeoutMs',
  'consistency',
  'withAttributes',
]

const SHARED_MS = 60_000
const MAX_REMEMBERED = 10_000

/** Logs which key read which sessions. The pages of a listing and the polls of a stream share a line for a minute. */
export class AccessLog {
  private readonly recent = new LRUCache<string, number>({ max: MAX_REMEMBERED })

  constructor(
    private readonly logger: Logger,
    private readonly now: () => number,
  ) {}

  record({ application, actor }: Caller, method: Method, request: Record<string, unknown>): void {
    if (!LOGGED.has(method)) return
    const fields = Object.keys(request).filter(
      (field) => request[field] !== undefined && !LEFT_OUT.includes(field),
    )
    const asked = [application.name, actor, method, ...fields.map((field) => [field, request[field]])]
    const digest = hash('sha256', JSON.stringify(asked), 'base64')
    const now = this.now()
    if (Math.abs(now - (this.recent.get(digest) ?? Infinity)) < SHARED_MS) return
    this.recent.set(digest, now)

    const query = Object.fromEntries(
      fields.map((field) => [field, SHOWN.includes(field) ? request[field] : '(hidden)']),
    )
    this.logger.info({ application: application.name, key: actor, method, query }, 'sessions were read')
  }
}
