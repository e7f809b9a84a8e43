/**
 * The requests that Sojourn encodes itself, in versions that every Kafka from 2.2 to 4 supports unless noted. Each
 * returns an error code per partition, whereas kafkajs discards the whole response if one partition fails.
 */
import type { NewRecord } from '../log.js'
import { Cursor, Writer } from './bytes.js'
import { errorFromCode, type Membership } from './kafkajs.js'
import { loadCodecsFor, writeBatch } from './record-batch.js'
import type { Request } from './wire.js'

export const CODE = {
  offsetOutOfRange: 1,
  unknownTopic: 3,
  topicAuthorizationFailed: 29,
  topicExists: 36,
  invalidReplicationFactor: 38,
  invalidConfig: 40,
  policyViolation: 44,
  memberIdRequired: 79,
}
export const LATEST = -1
export const EARLIEST = -2

const NO_REPLICA = -1
const DEFAULT = -1
const READ_UNCOMMITTED = 0
const PARTITION_FETCH_BYTES = 1 << 20

export interface TopicPartition {
  readonly topic: string
  readonly index: number
}

/** By `partitionName`. Kafka may leave a partition out, which must never be read as success. */
export type Answers<T> = Map<string, T & { code: number }>

export const partitionName = (topic: string, index: number): string => `${topic}/${index}`

export const addressOf = ({ host, port }: { host: string; port: number }): string =>
  host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`

export interface Metadata {
  brokers: Map<number, string>
  controller: number
  topics: {
    code: number
    name: string
    partitions: { index: number; leader: number; epoch: number; replicas: number }[]
  }[]
}

export function metadata(topics: readonly string[]): Request<Metadata> {
  const out = new Writer()
  out.array(topics, (topic) => out.string(topic)).int8(0) // never create a topic
  return request('Metadata', 3, 7, out, (input) => {
    const brokers = input.array(() => {
      const entry = [input.int32(), addressOf({ host: input.string(), port: input.int32() })] as const
      input.string() // rack
      return entry
    })
    input.string() // cluster id
    const partition = (): Metadata['topics'][number]['partitions'][number] => {
      input.skip(2) // an error code, which only repeats that there is no leader
      const state = { index: input.int32(), leader: input.int32(), epoch: input.int32() }
      const replicas = input.array(() => input.int32()).length
      for (let list = 0; list < 2; list++) input.skip(4 * input.int32()) // those in sync, and offline
      return { ...state, replicas }
    }
    return {
      brokers: new Map(brokers),
      controller: input.int32(),
      topics: input.array(() => {
        const topic = { code: input.int16(), name: input.string() }
        input.skip(1) // internal
        return { ...topic, partitions: input.array(partition) }
      }),
    }
  })
}

const NO_TIMESTAMP = -1

export function produce(
  batches: ReadonlyMap<TopicPartition, { records: readonly NewRecord[] }>,
  bytes: number,
  timeoutMs: number,
): Request<Answers<{ offset: number }>> {
  const now = Date.now()
  const out = new Writer(bytes + 256 * batches.size).int16(-1).int16(-1).int32(timeoutMs) // no transaction, acks=all
  writePartitions(out, batches, ({ records }) => {
    const start = out.int32(0).at
    writeBatch(out, records, records[0]?.isUndated ? NO_TIMESTAMP : now)
    out.buffer.writeInt32BE(out.at - start, start - 4)
  })
  const decode = (input: Cursor): Answers<{ offset: number }> =>
    readPartitions(input, (code) => {
      const offset = input.int64()
      input.skip(16) // append time, log start
      return { code, offset }
    })
  return request('Produce', 0, 7, out, decode, 'end')
}

export function listOffsets(
  partitions: ReadonlyMap<TopicPartition, unknown>,
  which: number,
): Request<Answers<{ offset: number }>> {
  const out = new Writer(128).int32(NO_REPLICA).int8(READ_UNCOMMITTED)
  writePartitions(out, partitions, () => out.int64(which))
  return request('ListOffsets', 2, 3, out, (input) =>
    readPartitions(input, (code) => {
      input.skip(8) // time
      return { code, offset: input.int64() }
    }),
  )
}

export interface Fetched {
  end: number
  batches: Buffer | null
}

export function fetch(
  reads: ReadonlyMap<TopicPartition, { offset: number }>,
  waitMs: number,
  maxBytes: number,
): Request<Answers<Fetched>> {
  const out = new Writer().int32(NO_REPLICA).int32(waitMs).int32(1).int32(maxBytes)
  out.int8(READ_UNCOMMITTED).int32(0).int32(-1) // no fetch session
  writePartitions(out, reads, ({ offset }) =>
    out.int32(-1).int64(offset).int64(-1).int32(PARTITION_FETCH_BYTES),
  )
  out.int32(0) // no topics to forget
  return request('Fetch', 1, 10, out, (input) => {
    const code = input.int16()
    if (code !== 0) throw errorFromCode(code)
    input.skip(4) // session
    const answers = readPartitions(input, (code) => {
      const end = input.int64()
      input.skip(16) // last stable offset, log start
      input.array(() => input.skip(16)) // aborted transactions
      return { code, end, batches: input.bytes(input.int32()) }
    })
    return loadCodecsFor(answers.values())?.then(() => answers) ?? answers
  })
}

export interface Joined {
  code: number
  generation: number
  memberId: string
  members: { memberId: string; metadata: Buffer }[]
}

/** kafkajs does not expose a new member's id until the join ends, and a member needs the id to leave before then. */
export function joinGroup(join: {
  groupId: string
  memberId: string
  sessionMs: number
  rebalanceMs: number
  assigner: string
  metadata: Buffer
}): Request<Joined> {
  const out = new Writer().string(join.groupId).int32(join.sessionMs).int32(join.rebalanceMs)
  out.string(join.memberId).string('consumer')
  out.int32(1).string(join.assigner).int32(join.metadata.length).raw(join.metadata)
  return request('JoinGroup', 11, 4, out, (input) => {
    const head = { code: input.int16(), generation: input.int32() }
    input.string() // assigner
    input.string() // leader
    return {
      ...head,
      memberId: input.string(),
      members: input.array(() => ({ memberId: input.string(), metadata: input.bytes(input.int32())! })),
    }
  })
}

/** Version 4 is the last in which a group can say how long its offsets are to be kept. */
export function offsetCommit(
  { groupId, groupGenerationId, memberId }: Membership,
  offsets: ReadonlyMap<TopicPartition, number>,
  retentionMs: number,
  note = '',
): Request<Answers<object>> {
  const out = new Writer().string(groupId).int32(groupGenerationId).string(memberId).int64(retentionMs)
  writePartitions(out, offsets, (offset) => out.int64(offset).string(note))
  return request('OffsetCommit', 8, 4, out, (input) => readPartitions(input, (code) => ({ code })))
}

export interface TopicResult {
  code: number
  /** The broker's error message. */
  message?: string
}

export interface Preview extends TopicResult {
  /** Negative if the topic was refused, or if the user may not read its settings. */
  replicas: number
  settings: Record<string, string>
}

/**
 * Asks which settings a topic would get from the cluster's defaults, and creates nothing. Unlike reading a broker's
 * defaults, this needs no cluster ACL. Kafka 2.4 added this version of the request, which kafkajs lacks.
 */
export function previewTopic(
  topic: string,
  { partitions, replicas = DEFAULT }: { partitions: number; replicas?: number },
  settings: Record<string, string | undefined>,
  timeoutMs: number,
): Request<Preview> {
  // A compact array's length is one more than its count. The header and each structure end in a count of tagged fields.
  const [NO_TAGS, NONE, ONE] = [0, 1, 2]
  const entries = Object.entries(settings)
  const out = new Writer().int8(NO_TAGS).int8(ONE).compactString(topic).int32(partitions)
  out
    .int16(replicas)
    .int8(NONE)
    .unsignedVarint(entries.length + 1) // no assignments
  for (const [name, value] of entries) out.compactString(name).compactString(value!).int8(NO_TAGS)
  out.int8(NO_TAGS).int32(timeoutMs).int8(1).int8(NO_TAGS) // only validate

  const pastHeader = (response: Buffer): Cursor => {
    const input = new Cursor(response)
    input.skipTaggedFields()
    return input
  }
  const decode = (response: Buffer): Preview => {
    const input = pastHeader(response)
    input.skip(5) // throttle time, one topic
    input.compactString() // its name
    const verdict = { code: input.int16(), message: input.compactString() }
    input.skip(4) // partitions
    const preview: Preview = { ...verdict, replicas: input.int16(), settings: {} }
    for (let left = input.unsignedVarint() - 1; left > 0; left--) {
      const [name, value] = [input.compactString(), input.compactString()]
      if (value) preview.settings[name] = value
      input.skip(3) // read-only, source, sensitive
      input.skipTaggedFields()
    }
    return preview
  }
  const throttleMs = (response: Buffer): number => pastHeader(response).int32()
  return { apiName: 'CreateTopics', apiKey: 19, apiVersion: 5, body: out.done(), decode, throttleMs }
}

function request<T>(
  apiName: string,
  apiKey: number,
  apiVersion: number,
  out: Writer,
  read: (input: Cursor) => T | Promise<T>,
  throttleTimeAt: 'start' | 'end' = 'start',
): Request<T> {
  const isFirst = throttleTimeAt === 'start'
  return {
    apiName,
    apiKey,
    apiVersion,
    body: out.done(),
    decode: (response) => read(new Cursor(response, isFirst ? 4 : 0)),
    throttleMs: (response) => response.readInt32BE(isFirst ? 0 : response.length - 4),
  }
}

function writePartitions<T>(
  out: Writer,
  partitions: ReadonlyMap<TopicPartition, T>,
  write: (item: T) => unknown,
): void {
  const counts = new Map<string, number>()
  for (const { topic } of partitions.keys()) counts.set(topic, (counts.get(topic) ?? 0) + 1)
  out.int32(counts.size)
  for (const [topic, count] of counts) {
    out.string(topic).int32(count)
    for (const [partition, item] of partitions) {
      if (partition.topic !== topic) continue
      out.int32(partition.index)
      write(item)
    }
  }
}

function readPartitions<T>(input: Cursor, read: (code: number) => T & { code: number }): Answers<T> {
  const answers: Answers<T> = new Map()
  for (let topics = input.int32(); topics > 0; topics--) {
    const topic = input.string()
    for (let left = input.int32(); left > 0; left--)
      answers.set(partitionName(topic, input.int32()), read(input.int16()))
  }
  return answers
}
