import { hash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import type { Method } from '#contract'
import type { Logger } from '#log'
import type { Caller } from './applications.js'

/** The calls that read other people's sessions, and so leave no event. */
const LOGGED: ReadonlySet<Method> = new Set(['find', 'inspect', 'history', 'events'])

/** Fields that are logged as they are. An erasure cannot reach a log line, so none may name a person or a value. */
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
/**
 * Fields of which only the presence is logged. An application may build an attribute's name from personal data,
 * and what is tried as the start of a handle may be a user's number.
 */
const HIDDEN = ['principal', 'handlePrefix', 'attribute', 'value']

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
    const asked = [application.name, actor, method, ...[...SHOWN, ...HIDDEN].map((field) => request[field])]
    const digest = hash('sha256', JSON.stringify(asked), 'base64')
    const now = this.now()
    if (Math.abs(now - (this.recent.get(digest) ?? Infinity)) < SHARED_MS) return
    this.recent.set(digest, now)

    const given = (fields: string[]): string[] => fields.filter((field) => request[field] !== undefined)
    const query = Object.fromEntries([
      ...given(SHOWN).map((field) => [field, request[field]] as const),
      ...given(HIDDEN).map((field) => [field, '(hidden)'] as const),
    ])
    this.logger.info({ application: application.name, key: actor, method, query }, 'sessions were read')
  }
}
