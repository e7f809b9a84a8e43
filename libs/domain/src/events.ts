/** An attribute's or note's value: JSON text, or the interceptors' output. It is opaque to the fold. */
export type Value = string | Sealed

export interface Sealed {
  /** One bit for each interceptor that transformed the value, plus one of `SECRET_FLAGS` if it is sealed under the id. */
  readonly flags: number
  /** The size of the original JSON text in bytes, so that limits can be checked without unsealing the value. */
  readonly size: number
  readonly data: Buffer
}

/** Computed by the writer, so that the fold needs no clock and no settings. `null` means no deadline. */
export interface Deadlines {
  readonly idleAt: number | null
  readonly passivateAt: number | null
}

export interface Timeouts {
  readonly maxInactiveSeconds: number
  readonly maxLifetimeSeconds: number | null
  readonly lifetimeAt: number | null
}

/** Names one session. An id can be used again once it is forgotten, so the handle alone may name several. */
export interface SessionLink {
  readonly handle: string
  readonly createdAt: number
}

export type InvalidationReason = 'logout' | 'replaced' | 'revoked' | 'limit' | 'unreadable' | 'restored'

/** Everything that can happen to a session. Times are milliseconds since 1970. */
export type Event =
  | ({
      type: 'created'
      idHash: string
      hasOwnTimeout: boolean
      replaces: SessionLink | null
    } & Timeouts &
      Deadlines)
  | { type: 'attributeSet'; name: string; value: Value }
  | { type: 'attributeRemoved'; name: string }
  | { type: 'noteSet'; name: string; value: Value }
  | { type: 'noteRemoved'; name: string }
  | {
      type: 'principalChanged'
      principal: string | null
      authType: string | null
      loginAt: number
      authenticatedAt: number | null
    }
  | { type: 'timeoutChanged'; maxInactiveSeconds: number; hasOwnTimeout: boolean }
  /** `shortened` is set if the application's timeouts have become shorter than the session's. */
  | ({ type: 'accessed'; shortened: Timeouts | null } & Deadlines)
  | { type: 'passivated' }
  | { type: 'activated' }
  | { type: 'idChanged'; idHash: string }
  | { type: 'invalidated'; reason: InvalidationReason }
  | { type: 'expired'; reason: 'idle' | 'lifetime' }

/** The events of one call. Queued calls share a commit, but each step gets its own session version. */
export interface Step {
  /** A hash of the caller's command id and request, by which a retry is recognised. */
  readonly command: string | null
  /** The name of the caller's API key. Null if it had none, or if no call caused the step. */
  readonly actor: string | null
  /** Whether the call was an `amend`, which changes a session without its id. */
  readonly amended: boolean
  readonly events: readonly Event[]
}

/** One record in the log. `applies` decides whether the fold applies or skips it. */
export interface Commit {
  readonly commitId: string
  readonly application: string
  /** Its number among the session's commits, from 1. */
  readonly seq: number
  /** The offset of the first record that the writer had not yet folded when it decided on this commit. */
  readonly basis: number
  /** See `commitTime`. */
  readonly at: number
  readonly steps: readonly Step[]
}

/** A step that no call caused. */
export function stepOf(events: readonly Event[]): Step {
  return { command: null, actor: null, amended: false, events }
}

const CONTENT: ReadonlySet<Event['type']> = new Set([
  'created',
  'attributeSet',
  'attributeRemoved',
  'noteSet',
  'noteRemoved',
  'principalChanged',
  'timeoutChanged',
])

/** Only a step that changes content raises the version, so an access never fails someone's compare-and-set. */
export function changesContent(step: Pick<Step, 'events'>): boolean {
  return step.events.some((event) => CONTENT.has(event.type))
}

export function isEnd(event: { type: string }): boolean {
  return event.type === 'invalidated' || event.type === 'expired'
}

export function sizeOf(value: Value): number {
  return typeof value === 'string' ? Buffer.byteLength(value) : value.size
}

/** A cheap upper bound on `sizeOf`, so that only values near a limit need to be measured exactly. */
export function maxSizeOf(value: Value): number {
  return typeof value === 'string' ? 3 * value.length : value.size
}
