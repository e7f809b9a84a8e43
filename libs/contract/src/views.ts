// The one description of each answer. The build turns these types and their comments into the schemas of /openapi.json.

/** ISO 8601, in UTC. */
export type Time = string
/** A whole number, from 0 up. */
export type Count = number

/** Any JSON values, by any names. */
export type Attributes = Record<string, unknown>

/** A session as callers see it. Times are ISO 8601 in UTC. */
export interface Session<A = Attributes> {
  /** The session's public, permanent name in listings and history. Knowing it does not open the session. */
  handle: string
  /** Increases when the session's content changes. An access does not change it. */
  version: Count
  principal: string | null
  authType: string | null
  /** The time of the latest login. Null without a principal, and for a login that was moved from another store. */
  authenticatedAt: Time | null
  attributes: A
  notes: Attributes
  /** True until the first access. */
  isNew: boolean
  createdAt: Time
  accessedAt: Time
  /** The access before `accessedAt`. */
  lastAccessedAt: Time
  expiresAt: Time | null
  /** The idle timeout. Zero means no idle timeout. */
  maxInactiveSeconds: number
  maxLifetimeSeconds: number | null
  /** The names of the secret attributes left out of `attributes`, if any. Absent if the call gave the session's id. */
  secretAttributes?: string[]
  /** Likewise for `notes`. */
  secretNotes?: string[]
  /** Set only on a past state, if the session has been erased. It then has no principal, attributes or notes. */
  erased?: true
}

export interface SessionWithId<A = Attributes> extends Session<A> {
  /** The secret that opens the session. Sojourn stores only its hash, so you cannot look it up later. */
  id: string
  replayed?: true
}

export interface UpdatedSession<A = Attributes> extends Session<A> {
  /** The old values of the attributes that the update changed or removed. Empty if `replayed` is set. */
  previous: Partial<A>
  /** Set if an earlier call had the same command id, so this call changed nothing. */
  replayed?: true
}

/** A session as it was, for whoever has the id that opened it then. It has no secret values. */
export interface RecalledSession<A = Attributes> extends Session<A> {
  /** When the id stopped opening the session, because that ended or got a new id. Null if it has not yet. */
  closedAt: Time | null
}

/** Who is logged in, as a reverse proxy is told. */
export interface Verified {
  handle: string
  principal: string
  /** The provider that gave the principal, if the login names one. */
  issuer?: string
  authType: string | null
}

/** One of a user's sessions, as a page of their devices shows it. */
export interface Device {
  handle: string
  /** What the browser called itself at the login. Null if that was not recorded. */
  userAgent: string | null
  address: string | null
  createdAt: Time
  accessedAt: Time
  /** Whether this is the session that asked. */
  isCurrent: boolean
}

/** The short response to a store's write: only the session's expiry fields. Times are in milliseconds since 1970. */
export interface Deadline {
  isNew: boolean
  accessedAt: number
  expiresAt: number | null
  maxInactiveSeconds: number
}

/** A session as `find` and `inspect` show it. */
export interface InspectedSession<A = Attributes> extends Session<A> {
  passivated: boolean
  /** Whether the session was in the memory of the node that answered. Always false for a past state. */
  resident: boolean
  /** Set only in listings, if the node cannot decode the session's values. `attributes` and `notes` are then empty. */
  unreadable?: true
}

export interface SessionPage {
  sessions: InspectedSession[]
  /** Pass this as `after` to get the next page. Null on the last page. In a long scan a page may be short or empty. */
  next: string | null
}

export const EVENT_TYPES = [
  'created',
  'attributeSet',
  'attributeRemoved',
  'noteSet',
  'noteRemoved',
  'principalChanged',
  'timeoutChanged',
  'accessed',
  'passivated',
  'activated',
  'idChanged',
  'invalidated',
  'expired',
] as const

/** Only in the live stream, and only when asked for by `type`. */
export const MEMBER_EVENT_TYPES = ['memberJoined', 'memberLeft'] as const

/** Only for listeners and projections that ask for it by `type`. */
export const ERASED = 'erased'

export type ErasedEventType = typeof ERASED
export type EventType = (typeof EVENT_TYPES)[number]
export type MemberEventType = (typeof MEMBER_EVENT_TYPES)[number]

export interface SessionEvent {
  /** Unique, and the same on every node and delivery. */
  eventId: string
  handle: string
  /** The sequence number of the event's commit within the session, starting at 1. */
  seq: Count
  /** The session's version after the call that caused this event. */
  version: Count
  at: Time
  type: EventType
  application: string
  principal: string | null
  /** The name of the attribute or note. */
  name?: string
  /** The new value of the attribute, note, principal or idle timeout. */
  value?: unknown
  /** The value that the event replaced or removed, if there was one. */
  previous?: unknown
  /** Only in a `principalChanged` event. */
  authType?: string | null
  /** For `invalidated`: logout, replaced, revoked, limit, unreadable or restored. For `expired`: idle or lifetime. */
  reason?: string
  /** Only in an `expired` event: the deadline that passed. `at` is when that was recorded, which can be much later. */
  expiredAt?: Time
  /** The name of the API key whose call caused the event, or null if there was none. `expired` has no actor. */
  actor?: string | null
  /** Set if an `amend` caused the event, and not a holder of the session's id. */
  amended?: true
  /** Only in a `created` event: the handle of the session that this one took the place of. */
  replaces?: string
  /** The session's final attributes. Only in `invalidated` and `expired` events. */
  attributes?: Attributes
  /** The secret attributes that `attributes` leaves out, if any. */
  secretAttributes?: string[]
  /** Set if the attribute or note is secret, or was before this event. `previous` is left out, and so is a secret `value`. */
  secret?: true
  /** This node cannot decode the event's values, so they are left out. */
  unreadable?: true
  /** Set if the session has been erased. `principal` is then null, and the event has no name or value. */
  erased?: true
}

/** A session has been erased: delete what you keep under its handle. This event may be delivered more than once. */
export interface ErasedEvent extends Pick<
  SessionEvent,
  'eventId' | 'handle' | 'seq' | 'version' | 'at' | 'application'
> {
  type: ErasedEventType
  principal: null
  /** The name of the API key that requested the erasure, if a key was used. */
  actor: string | null
  erased: true
}

export interface ErasureResult {
  /** How many sessions this call erased, or with `dryRun` would erase. */
  erased: Count
  /** How many of them another user has also been logged in to. That user's part is erased too, and any login ends. */
  shared: Count
  /** The time by which trimming will also have removed their records from the log. Null if nothing trims it. */
  logClearAt: Time | null
  /** Set if nothing trims the log, or if sessions were left that may be the user's. It says what to do. */
  warning?: string
}

export interface MemberEvent {
  eventId: string
  at: Time
  type: MemberEventType
  member: Member
  /** Only in a `memberLeft` event. */
  reason?: 'left' | 'timedOut'
}

/** An event of the live stream. `events({ after: cursor })` resumes with the next event, on any node. */
export type Streamed<E> = E & { cursor: string }

export interface HistoryPage {
  events: SessionEvent[]
  next: string | null
}

export interface Member {
  id: string
  /** `node` is a node inside an application's process. */
  role: 'api' | 'node' | 'scavenger'
  host: string
  /** Where it listens, as `host:port`. */
  http: string | null
  tcp: string | null
  state: 'connecting' | 'loading' | 'catchingUp' | 'live' | 'stopped'
  /** How many records of the log the member has yet to fold. */
  lag: Count
  /** The partitions that it serves or sweeps. */
  partitions: Count[]
  startedAt: Time
  /** The time on the member's own clock when it last announced itself. */
  clock: Time
  /** How far its clock is ahead of the members' median. */
  clockOffsetMs: number
  /** Its clock is off by more than the scavenger's grace period. */
  clockSkewed: boolean
  /** How long a scavenger's last sweep took. */
  sweepMs: number | null
}

/** Which nodes can answer for a partition. */
export interface PartitionHolders {
  partition: number
  /** The ids of the members that hold the partition, are ready and accept calls. */
  holders: string[]
  /** Set if the partition has no holder, or only one. The embedded log always has one node, so never `oneHolder`. */
  warning: 'noHolder' | 'oneHolder' | null
}

export interface Cluster {
  members: Member[]
  partitions: PartitionHolders[]
  /** Whether a scavenger runs. Without one nothing trims the log, so old and erased values stay in it. */
  trims: boolean
  /** The settings on which the members disagree. Those of other applications are left out. */
  differences: SettingDifference[]
}

export interface SettingDifference {
  /** Such as `historySeconds` or `applications.shop.secretAttributes`. */
  setting: string
  /** Each value, with the ids of the members that have it. Of an encryption key, only a fingerprint is shown. */
  values: { value: unknown; members: string[] }[]
}

/** The listeners, projection members or relays that share the log's partitions and one position in it. */
export interface ConsumerGroup {
  /** `listeners.<group>`, `projections.<group>`, `projections.<group>@<version>`, `relay` or `relay.<application>`. */
  name: string
  kind: 'listeners' | 'projection' | 'relay'
  /** Null for a group that takes every application's events. */
  application: string | null
  members: Count
  /** How many records of the log the group has yet to read, up to the last change, whether or not it wants their events. */
  lag: Count
  /** Seconds until the group's oldest unread record is older than `historySeconds`. At 0 it may be trimmed already. */
  secondsLeft: Count
}

export interface GroupPage {
  groups: ConsumerGroup[]
  /** Pass this as `after` to get the next page. Null on the last page. */
  next: string | null
  /** Each warning names a Kafka permission that the node lacks, so some groups may be missing from the list. */
  warnings: string[]
}

/** The API key with which a call was made. */
export interface KeyDescription {
  /** Null on a node that has no keys, where every caller has every scope. */
  name: string | null
  application: string
  scopes: string[]
}

/** One application's statistics. The counts of events start at `since`, and are those of the node that answered. */
export interface Stats {
  application: string
  since: Time
  current: Count
  peak: Count
  created: Count
  invalidated: Count
  expired: Count
  /** How many creations and logins this node refused because a limit was reached. */
  rejected: Count
  /** Sessions in this node's memory. */
  resident: Count
  passivated: Count
  /** Whether any live session has a principal. If none has, the application may not be telling Sojourn its users. */
  hasPrincipals: boolean
  /** How long the last sweep of the slowest scavenger took, or null if no scavenger is running. */
  sweepMs: number | null
}

/** The answers by their names in the table of operations and in /openapi.json. */
export interface Answers {
  Session: Session
  SessionWithId: SessionWithId
  UpdatedSession: UpdatedSession
  RecalledSession: RecalledSession
  InspectedSession: InspectedSession
  Verified: Verified
  Devices: { devices: Device[] }
  SessionEvent: SessionEvent
  ErasedEvent: ErasedEvent
  Member: Member
  MemberEvent: MemberEvent
  Stats: Stats
  SessionPage: SessionPage
  HistoryPage: HistoryPage
  Count: { count: Count }
  Revoked: { ended: Count }
  Amended: { amended: Count; warning?: string }
  Erased: ErasureResult
  Warmed: { loaded: Count }
  Cluster: Cluster
  ConsumerGroup: ConsumerGroup
  GroupPage: GroupPage
  GroupDeleted: { deleted: boolean }
}
