/**
 * The requests that Sojourn encodes itself, in versions that every Kafka from 2.2 to 4 speaks. Each gives an
 * error code per partition, where kafkajs would throw the whole answer away for one of them.
 */
import type { NewRecord } from '../log.js'
import { Cursor, Writer } from './bytes.js'
import { errorFromCode, type Membership } from './kafkajs.js'
import { writeBatch } from './record-batch.js'
import type { Request } from './wire.js'

export const CODE = { offsetOutOfRange: 1, unknownTopic: 3, memberIdRequired: 79 }
export const LATEST = -1
export const EARLIEST = -2

const NO_REPLICA = -1
const READ_UNCOMMITTED = 0
const FETCH_BYTES = { partition: 1 << 20, total: 16 << 20 }

export interface Place {
  readonly topic: string
  readonly index: number
}

/** By `placeName`. Kafka may leave a partition out, which must never be read as success. */
export type Answers<T> = Map<string, T & { code: number }>

export const placeName = (topic: string, index: number): string => `${topic}/${index}`

export const addressOf = ({ host, port }: { host: string; port: number }): string =>
  host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`

export interface Metadata {
  brokers: Map<number, string>
  controller: number
  topics: { code: number; name: string; partitions: { index: number; leader: number; epoch: number }[] }[]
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
      for (let list = 0; list < 3; list++) input.skip(4 * input.int32()) // replicas: all, in sync, offline
      return state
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

export function produce(
  batches: ReadonlyMap<Place, { records: readonly NewRecord[] }>,
  bytes: number,
  timeoutMs: number,
): Request<Answers<{ offset: number }>> {
  const now = Date.now()
  const out = new Writer(bytes + 256 * batches.size).int16(-1).int16(-1).int32(timeoutMs) // no transaction, acks=all
  writePlaces(out, batches, ({ records }) => {
    const start = out.int32(0).at
    writeBatch(out, records, now)
    out.buffer.writeInt32BE(out.at - start, start - 4)
  })
  const decode = (input: Cursor): Answers<{ offset: number }> =>
    readPlaces(input, (code) => {
      const offset = input.int64()
      input.skip(16) // append time, log start
      return { code, offset }
    })
  return request('Produce', 0, 7, out, decode, 'end')
}

export function listOffsets(
  places: ReadonlyMap<Place, unknown>,
  which: number,
): Request<Answers<{ offset: number }>> {
  const out = new Writer(128).int32(NO_REPLICA).int8(READ_UNCOMMITTED)
  writePlaces(out, places, () => out.int64(which))
  return request('ListOffsets', 2, 3, out, (input) =>
    readPlaces(input, (code) => {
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
  reads: ReadonlyMap<Place, { offset: number }>,
  waitMs: number,
): Request<Answers<Fetched>> {
  const out = new Writer().int32(NO_REPLICA).int32(waitMs).int32(1).int32(FETCH_BYTES.total)
  out.int8(READ_UNCOMMITTED).int32(0).int32(-1) // no fetch session
  writePlaces(out, reads, ({ offset }) => out.int32(-1).int64(offset).int64(-1).int32(FETCH_BYTES.partition))
  out.int32(0) // no topics to forget
  return request('Fetch', 1, 10, out, (input) => {
    const code = input.int16()
    if (code !== 0) throw errorFromCode(code)
    input.skip(4) // session
    return readPlaces(input, (code) => {
      const end = input.int64()
      input.skip(16) // last stable offset, log start
      input.array(() => input.skip(16)) // aborted transactions
      return { code, end, batches: input.bytes(input.int32()) }
    })
  })
}

export interface Joined {
  code: number
  generation: number
  leaderId: string
  memberId: string
  members: { memberId: string; metadata: Buffer }[]
}

/** kafkajs keeps a new member's id to itself until the join ends, and without it a member cannot leave meanwhile. */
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
    return {
      ...head,
      leaderId: input.string(),
      memberId: input.string(),
      members: input.array(() => ({ memberId: input.string(), metadata: input.bytes(input.int32())! })),
    }
  })
}

/** Version 4 is the last in which a group can say how long its offsets are to be kept. */
export function offsetCommit(
  { groupId, groupGenerationId, memberId }: Membership,
  offsets: ReadonlyMap<Place, number>,
  retentionMs: number,
): Request<Answers<object>> {
  const out = new Writer().string(groupId).int32(groupGenerationId).string(memberId).int64(retentionMs)
  writePlaces(out, offsets, (offset) => out.int64(offset).string('')) // no metadata
  return request('OffsetCommit', 8, 4, out, (input) => readPlaces(input, (code) => ({ code })))
}

function request<T>(
  apiName: string,
  apiKey: number,
  apiVersion: number,
  out: Writer,
  read: (input: Cursor) => T,
  throttleTimeAt: 'start' | 'end' = 'start',
): Request<T> {
  const decode = (response: Buffer): T => read(new Cursor(response, throttleTimeAt === 'start' ? 4 : 0))
  return { apiName, apiKey, apiVersion, body: out.done(), decode }
}

function writePlaces<T>(out: Writer, places: ReadonlyMap<Place, T>, write: (item: T) => unknown): void {
  const counts = new Map<string, number>()
  for (const { topic } of places.keys()) counts.set(topic, (counts.get(topic) ?? 0) + 1)
  out.int32(counts.size)
  for (const [topic, count] of counts) {
    out.string(topic).int32(count)
    for (const [place, item] of places) {
      if (place.topic !== topic) continue
      out.int32(place.index)
      write(item)
    }
  }
}

function readPlaces<T>(input: Cursor, read: (code: number) => T & { code: number }): Answers<T> {
  const answers: Answers<T> = new Map()
  for (let topics = input.int32(); topics > 0; topics--) {
    const topic = input.string()
    for (let left = input.int32(); left > 0; left--)
      answers.set(placeName(topic, input.int32()), read(input.int16()))
  }
  return answers
}
