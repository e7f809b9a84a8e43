/**
 * The interface that both Kafka and the embedded log implement. It deals in topics, partitions, offsets and consumer
 * groups, and knows nothing about sessions.
 *
 * A call either succeeds or rejects within seconds, and has then prepared the next attempt (reconnected, or looked for
 * the new leader). Retrying is up to the caller. There are two longer waits: on Kafka `topics` retries while brokers
 * start or elect leaders, and any call is delayed for as long as a broker throttles it.
 */
export interface Log {
  /** True when this process is the only one that can touch the log, so that `Topic.end` is never stale. */
  readonly exclusive: boolean

  /**
   * Opens the topics, in the order given, creating those that are missing. A topic that exists keeps its partition
   * count. Throws `LogMisconfigured` if a topic's settings would let Kafka delete records that are still needed.
   */
  topics(specs: readonly TopicSpec[]): Promise<Topic[]>

  /** Whether a topic exists, by its name without the prefix. Creates nothing. */
  has(name: string): Promise<boolean>

  /** Joins a consumer group, and stays in it through every fault until `leave`. */
  join(options: GroupOptions): GroupMember

  /** The consumer groups of a topic, for whoever watches or operates them without being a member. */
  groups(topic: Topic): Groups

  /** The TLS certificates, if TLS is used. Changes to this object apply to new connections. */
  readonly tls?: KafkaLogOptions['tls']

  /** The state of the brokers, for metrics. The embedded log has none. */
  conditions?(): LogConditions

  /** Rejects what is in flight, leaves every group, and frees every socket, timer and file. */
  close(): Promise<void>
}

export interface LogConditions {
  /** How long connections have been told to wait, by the kind of request. */
  throttledSeconds: Record<string, number>
  /** Open topics whose settings have changed so that `topics` would refuse them. */
  unsafeTopics: number
}

export interface TopicSpec {
  /** Without the prefix: `events` is `<prefix>.events` in Kafka. */
  name: string
  partitions: number
  /** Lets the log drop records of this age by itself. Without it, only `trim` removes any. */
  retentionMs?: number
}

export interface Topic {
  /** The full name, for messages. */
  readonly name: string
  readonly partitions: number
  /** Set if the topic has too few replicas to survive the loss of a broker. Says how many, and what that risks. */
  readonly weakness?: string

  /**
   * Appends the records in order, at consecutive offsets if they fit one batch. Resolves with the first offset once
   * they are durable. Concurrent appends are batched. After a rejection, the records may or may not be in the log.
   */
  append(partition: number, records: readonly NewRecord[]): Promise<number>

  /**
   * The offset that the next record will get, from a request that is sent after this call. Concurrent callers share one
   * request per broker.
   */
  end(partition: number): Promise<number>

  range(partition: number): Promise<Range>

  /** Removes the records below `before`, which must be positive and within the log. */
  trim(partition: number, before: number): Promise<void>

  /** Each reader has its own connections, so it never delays another reader. */
  reader(): Reader
}

/** `start` is the offset of the first retained record, and `end` is the offset that the next record will get. */
export interface Range {
  start: number
  end: number
}

export interface Reader {
  /**
   * Returns the records from `offset` on, about a megabyte at most, as soon as there are any, or none after a short
   * wait. Throws `OffsetOutOfRange` outside the partition's range. One read per partition at a time. Reads of different
   * partitions share requests, and a caller that is slow to read one partition again delays no other.
   */
  read(partition: number, offset: number): Promise<Batch>

  /** Rejects the reads in flight. */
  close(): Promise<void>
}

export interface Batch {
  /** In order, none below the offset that was asked for. */
  records: LogRecord[]
  /** The partition's end, as far as this read knew. */
  end: number
}

export interface NewRecord {
  key: Buffer | null
  value: Buffer | null
  headers?: Record<string, string>
  /** Sent without a timestamp. A broker refuses one that is an hour ahead, and a wrong clock must still be heard. */
  isUndated?: boolean
}

export interface LogRecord extends NewRecord {
  offset: number
}

/** The largest record, with key and headers, that every log takes. */
export const MAX_RECORD_BYTES = 1_000_000

export interface GroupOptions {
  /** Without the prefix. */
  group: string
  topic: Topic
  /** How many partitions the members share. They are the topic's partitions 0 to `partitions - 1`. */
  partitions: number
  /** Names who uses the group. It is stored by the member that commits an offset of partition 0. */
  owner?: string
  /** The kinds of record that this member handles. It passes over the others, which are then lost to the whole group. */
  wants?: readonly string[]
  /**
   * Runs once for each assignment that this member is given, even an empty one, and returns soon after
   * `assignment.signal` aborts. The member heartbeats meanwhile, and gives the assignment up only when this has
   * returned, so it can still commit on its way out. If it throws, the member reports that and joins again.
   */
  work(assignment: Assignment): Promise<void>
}

export interface Assignment {
  readonly partitions: readonly number[]
  /** What this member wants, and the members that have the partitions do not. It gets none while they run. */
  readonly unheard: readonly string[]
  /** Aborts when the group rebalances, when the member may have been dropped, and on `leave`. */
  readonly signal: AbortSignal
  /** The group's next offset for each of `partitions` that has one. */
  committed(): Promise<Map<number, number>>
  /** Commits offsets, which never expire. Rejects if the assignment has passed to another member. */
  commit(offsets: ReadonlyMap<number, number>): Promise<void>
}

export interface GroupMember {
  /** Why the last attempt to join failed, until one succeeds. */
  readonly problem?: Error

  /** Ends the current assignment, waits for its work, and tells the group. Never rejects. */
  leave(): Promise<void>
}

export interface Groups {
  /** Every group that has an offset and that this Kafka user may see. The list can include groups of other topics. */
  list(): Promise<string[]>

  /** A group that does not exist has no offsets and no members. */
  describe(group: string): Promise<GroupState>

  /** Replaces these offsets, and keeps the owner. Throws `GroupInUse` while the group has members. */
  reset(group: string, offsets: ReadonlyMap<number, number>): Promise<void>

  /** Forgets the group, if there is one. Throws `GroupInUse` while it has members. */
  delete(group: string): Promise<void>
}

export interface GroupPosition {
  /** The next offset of each partition that has one. */
  offsets: ReadonlyMap<number, number>
  owner: string | undefined
}

export interface GroupState extends GroupPosition {
  members: number
}

/** The part of pino's interface that Sojourn uses. */
export type Logger = Record<'debug' | 'info' | 'warn' | 'error', (fields: object, message: string) => void>

export class OffsetOutOfRange extends Error {
  override readonly name = 'OffsetOutOfRange'
}

/** Trying again cannot help: the message says what the operator must change. */
export class LogMisconfigured extends Error {
  override readonly name = 'LogMisconfigured'
}

/** The message names the missing ACL. It can be granted while the process runs, so a later attempt may succeed. */
export class AccessDenied extends Error {
  override readonly name = 'AccessDenied'
}

export class GroupInUse extends Error {
  override readonly name = 'GroupInUse'

  constructor(group: string) {
    super(`Group ${group} has members.`)
  }
}

/** The log or the reader was closed by its owner. */
export class LogClosed extends Error {
  override readonly name = 'LogClosed'
}

export interface EmbeddedLogOptions {
  folder: string
  logger: Logger
}

export interface KafkaLogOptions {
  brokers: readonly string[]
  topicPrefix: string
  /** Unless given, the lesser of 3 and the number of brokers, but no less than the cluster's default. */
  replicationFactor?: number
  /** PEM contents. An empty object is TLS with the system's authorities. */
  tls?: { ca?: string; cert?: string; key?: string }
  sasl?:
    | { mechanism: 'plain' | 'scram-sha-256' | 'scram-sha-512'; username: string; password: string }
    | OauthBearer
  logger: Logger
}

export interface OauthBearer {
  mechanism: 'oauthbearer'
  /** Called again when half of a token's lifetime has passed. If it throws, the error's message is logged. */
  supplyToken(): Promise<OauthToken>
  extensions?: Record<string, string>
}

export interface OauthToken {
  token: string
  /** In milliseconds since 1970. Without it, each new connection asks for a token. */
  expiresAt?: number
}
