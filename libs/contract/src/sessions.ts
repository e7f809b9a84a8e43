import type { Filter } from './filter.js'
import type { SojournError } from './errors.js'
import type { LoginNeeds } from './login.js'
import type {
  Cluster,
  Attributes,
  Count,
  Device,
  ErasedEvent,
  ErasedEventType,
  ErasureResult,
  ConsumerGroup,
  EventType,
  GroupPage,
  HistoryPage,
  InspectedSession,
  MemberEvent,
  MemberEventType,
  RecalledSession,
  Session,
  SessionEvent,
  SessionPage,
  SessionWithId,
  Stats,
  Streamed,
  UpdatedSession,
  Verified,
} from './views.js'

/**
 * - `fresh` is linearizable. A node that holds the partition's read lease answers without asking the broker.
 * - `strict` is linearizable whatever the clocks do. It costs one append, shared by concurrent reads.
 * - `local` answers from the node's own state, normally milliseconds behind.
 */
export type Consistency = 'fresh' | 'strict' | 'local'

export interface CallOptions {
  /** How long the call may take, in milliseconds. Default: the client's `timeoutMs`, or 5,000. */
  timeoutMs?: number
}

export interface ReadOptions extends CallOptions {
  consistency?: Consistency
}

export interface AnswerOptions {
  /** False leaves `attributes`, `notes` and `previous` empty in the answer. */
  withAttributes?: boolean
}

export interface CreateOptions extends CallOptions {
  /** Makes retries safe: a repeat within 60 s, with the same `commandId` and `id`, returns the same session. */
  commandId?: string
}

export interface UpdateOptions extends CallOptions, AnswerOptions {
  /** Applies the update only if the session is at this version. Otherwise the call throws `VERSION_CONFLICT`. */
  ifVersion?: number
  /** Makes retries safe: calls with the same `commandId` within 60 s are applied only once. */
  commandId?: string
}

/** `revoke`, `amend` and `erase` may need several calls to a node, and `timeoutMs` applies to each call. */
export interface RevokeOptions extends CallOptions {
  /** To resume a call that failed part-way, pass the `progress.next` of its error. */
  after?: string
  /** Give a resumed call the first one's, so that it counts all that was done, and `amend` changes no session twice. */
  commandId?: string
}

export interface EraseOptions extends RevokeOptions {
  /** Changes nothing, and answers with what would be erased. */
  dryRun?: boolean
}

export interface InvalidateOptions extends CallOptions {
  /** Default: `logout`. Give `replaced` if a `create` with `replaces` is to follow. */
  reason?: 'logout' | 'replaced'
  /** The user who is logging out. Their session then ends even if its id was renewed in the last minute. */
  principal?: string
}

export interface RecallOptions extends ReadOptions {
  /** A time before or after those at which the id opened the session gives the first or the last such state. */
  at: string
  /** The version that the session had then, if you know it. It makes the answer independent of clocks. */
  version?: number
}

export type AmendOptions = RevokeOptions

export interface NewSession {
  /** Must be unguessable. Default: a new random id. */
  id?: string
  /**
   * The id of the session that this one takes the place of, as at a login. If that is live, it ends with the reason
   * `replaced`. An erasure of this session also covers that one, unless it was someone else's.
   */
  replaces?: string
  attributes?: Attributes
  notes?: Attributes
  /** Naming a principal is a login, also if it is the same one, and moves `authenticatedAt`. */
  principal?: string | null
  authType?: string | null
  /** Where the login comes from, for `devices`. */
  device?: { userAgent?: string | null; address?: string | null }
  /** The idle timeout. Zero or less means no idle timeout. Default: the application's. */
  maxInactiveSeconds?: number | null
  /** The login comes from another store, so under `sessionsPerPrincipal` it ranks below those that are there. */
  moved?: boolean
  /** The absolute timeout. It can be shorter than the application's limit, but not longer. */
  maxLifetimeSeconds?: number | null
}

/** Writes `value` at `path`, or removes that entry if there is no `value`. Skipped if the parent is not an object. */
export interface Edit {
  path: string[]
  value?: unknown
  /** In place of `value`: items to add at the end of the array at `path`. */
  append?: unknown[]
}

/** Changes to attributes and notes. An attribute may appear under one operator only. */
export interface Amendment {
  /** The attributes to write. A value of `undefined` removes the attribute. */
  set?: Attributes
  remove?: string[]
  increment?: Record<string, number>
  /** For each attribute, the items to add at the end of its array. */
  append?: Record<string, unknown[]>
  edit?: Edit[]
  notes?: Attributes
  removeNotes?: string[]
}

/** The changes of one `update`, which are applied together or not at all. */
export interface Changes extends Amendment, Pick<NewSession, 'principal' | 'authType' | 'device' | 'moved'> {
  /** Null goes back to the application's idle timeout. */
  maxInactiveSeconds?: number | null
  /**
   * The attributes that this update changes, as you loaded them, without those that did not exist. If somebody has
   * changed one since, the two changes are merged, as the stores merge overlapping requests.
   */
  loaded?: Attributes
}

/**
 * What to erase: every session in the history that has had this principal, or this handle. If several providers have
 * given the principal, `issuer` must say whose user is meant.
 */
export type ErasureTarget =
  { principal: string; issuer?: string; handle?: undefined } | { handle: string; principal?: undefined }

export interface ShortHandle {
  /** Selects the sessions whose handle starts with these 8 to 32 digits. */
  handlePrefix?: string
}

export interface Paging {
  limit?: number
  after?: string
}

/** `since` is inclusive and `until` exclusive. */
export interface HistoryQuery extends ShortHandle, Paging {
  handle?: string
  principal?: string
  type?: EventType | EventType[]
  since?: string
  until?: string
  /** Which events come first. Default: `oldest`. Pass the same `order` with each page's cursor. */
  order?: 'oldest' | 'newest'
}

export interface InspectOptions extends ReadOptions {
  /** Returns the state at this time, from the audit trail, or null if the session was not live then. */
  at?: string
  /** Returns the state just after the call that caused this event. If it ended the session, the final state. */
  eventId?: string
}

export interface EventsOptions<T extends EventType | ErasedEventType | MemberEventType = EventType> {
  /** Starts after the event with this `cursor`. Default: from now. Cannot be combined with `group`. */
  after?: string
  type?: T | T[]
  /**
   * The streams of a consumer group divide the events among themselves, and each event is delivered at least once. The
   * group keeps its position when they close. An event counts as handled when you ask for the next one.
   */
  group?: string
  signal?: AbortSignal
  /**
   * Called with the stream's cursor as it advances, even past filtered-out events, at most once a second. All earlier
   * events have been handled, and the next event waits for this callback. Cannot be combined with `group`.
   */
  onPosition?: (cursor: string) => unknown
  /** Called for each temporary failure, after which the stream retries. */
  onError?: (error: SojournError) => void
}

export interface EventStream<E> extends AsyncIterable<Streamed<E>> {
  /** Once this resolves, the stream misses no later event. Rejects if the stream is refused. */
  readonly ready: Promise<void>
  /**
   * Pass this as `after` to resume behind every event that was handled or filtered out. It advances even when no events
   * match. Undefined for a group, and, if no `after` was given, until the stream has found its starting position.
   */
  readonly cursor: string | undefined
  /** Ends the iteration after the current event. */
  close(): Promise<void>
}

/** Passed with each event to the handler of a projection or of a Nest listener. */
export interface Delivery {
  /** 1 for the first try. The count starts again after a restart, or when another member takes the event over. */
  attempt: number
}

export type EventOf<T> = T extends MemberEventType
  ? MemberEvent
  : T extends ErasedEventType
    ? ErasedEvent
    : SessionEvent

/** Everything that an application can ask of Sojourn, over the network or inside its own process. */
export interface Sessions {
  create<A = Attributes>(fields?: NewSession, options?: CreateOptions): Promise<SessionWithId<A>>
  /** Reads without extending the session. */
  get<A = Attributes>(id: string, options?: ReadOptions): Promise<Session<A> | null>
  /** Reads, and restarts the idle timeout. */
  access<A = Attributes>(id: string, options?: ReadOptions & AnswerOptions): Promise<Session<A> | null>
  /** Restarts the idle timeout like `access`, but in the background. A failure goes to `onError`. */
  touch(id: string, onError?: (error: SojournError) => void): void
  update<A = Attributes>(id: string, changes: Changes, options?: UpdateOptions): Promise<UpdatedSession<A>>
  /** Gives the session a new id. The old id stops working at once. */
  renewId<A = Attributes>(id: string, options?: CallOptions & { secret?: string }): Promise<SessionWithId<A>>
  passivate(id: string, options?: CallOptions): Promise<void>
  /** Ends the session. Succeeds too if it is unknown or has ended. */
  invalidate(id: string, options?: InvalidateOptions): Promise<void>
  /** The session as it was when this id opened it, from the history and without its secrets. Null if it never did. */
  recall<A = Attributes>(id: string, options: RecallOptions): Promise<RecalledSession<A> | null>

  /** Says who is logged in, or throws `LOGIN_REQUIRED` or `STEP_UP_REQUIRED`. It is an access unless `extend` is false. */
  verify(id: string, options?: LoginNeeds & ReadOptions & { extend?: boolean }): Promise<Verified>
  /** The sessions of this session's principal: this one, and then the others by their last access. At most 1,000. */
  devices(id: string, options?: CallOptions): Promise<Device[]>
  /** Ends the session with this handle, if it is one of the same principal's. */
  logoutDevice(id: string, handle: string, options?: CallOptions): Promise<{ ended: Count }>
  /** Ends all of the principal's sessions but this one. */
  logoutOthers(id: string, options?: CallOptions): Promise<{ ended: Count }>

  find(filter?: Filter & ShortHandle & Paging & AnswerOptions, options?: ReadOptions): Promise<SessionPage>
  count(filter?: Filter, options?: ReadOptions): Promise<number>
  /** Ends the matching sessions. Needs a selector or `all: true`. When it resolves, they have ended on every node. */
  revoke(filter: Filter & { all?: true }, options?: RevokeOptions): Promise<{ ended: Count }>
  /** Changes the sessions that `revoke` would end, without extending them. `amended` counts those that changed. */
  amend(
    filter: Filter & { all?: true },
    changes: Amendment,
    options?: AmendOptions,
  ): Promise<{ amended: Count; warning?: string }>
  inspect(handle: string, options?: InspectOptions): Promise<InspectedSession | null>
  /** Loads the matches into the memory of the node that answers. */
  warm(filter?: Filter, options?: ReadOptions): Promise<{ loaded: Count }>
  /** With `reset`, returns the current statistics and then restarts the counts. */
  stats(options?: ReadOptions & { reset?: boolean }): Promise<Stats>
  cluster(options?: CallOptions): Promise<Cluster>

  groups(options?: Paging & CallOptions): Promise<GroupPage>
  /** Moves the position of a group that has no members. `to` is `'now'`, `'beginning'` or a time. */
  resetGroup(name: string, options: { to: string } & CallOptions): Promise<ConsumerGroup>
  /** Deletes a consumer group that has no members. `deleted` is false if the group did not exist. */
  deleteGroup(name: string, options?: CallOptions): Promise<{ deleted: boolean }>

  history(query?: HistoryQuery, options?: ReadOptions): Promise<HistoryPage>
  /** Ends the sessions if they are live, and removes their principal and values from the history. Irreversible. */
  erase(target: ErasureTarget, options?: EraseOptions): Promise<ErasureResult>
  events<T extends EventType | ErasedEventType | MemberEventType = EventType>(
    options?: EventsOptions<T>,
  ): EventStream<EventOf<T>>

  close(): Promise<void>
}
