/**
 * The embedded log on disk. THIS FORMAT IS PERMANENT: it holds the only copy of its users' sessions. A change
 * takes a new version number, and the code that reads version 1 stays. Numbers are big-endian.
 *
 *     key                                 payload
 *     "format"                            the version in decimal digits, with no checksum
 *     "t" name                            topic id u32, partition count u32
 *     "p" topic u32 partition u32         start u64, end u64; absent while nothing was appended
 *     "r" topic u32 partition u32 u64     the record at that offset
 *     "g" topic u32 partition u32 group   the group's next offset, u64
 *
 * A group's owner is stored as one more group in partition 0, whose name is the group's, a line feed and the owner.
 *
 * A value is a u32 CRC-32 of the key and the payload, then the payload. A record is the time of its append in
 * milliseconds as u64, then fields: key, value, and a name and a value for each header. A field is its length
 * as i32, -1 for null, and its bytes. Text is UTF-8.
 */
import { crc32 } from 'node:zlib'
import { recordBytes } from '../checks.js'
import type { LogRecord, NewRecord } from '../log.js'

export const FORMAT_KEY = Buffer.from('format')
export const FORMAT_VERSION = '1'

/** The length of the start of a key: its kind, topic and partition. */
export const PREFIX_BYTES = 9

const CHECKSUM = 4

export interface KeyValue {
  key: Buffer
  value: Buffer
}

export interface PartitionKey {
  topicId: number
  index: number
}

export const TOPIC_KEYS = { gte: Buffer.from('t'), lt: Buffer.from('u') }
export const topicKey = (name: string): Buffer => Buffer.from(`t${name}`)
export const topicName = (key: Buffer): string => key.toString('utf8', 1)
export const rangeKey = (partition: PartitionKey): Buffer => partitionKey('p', partition, 0)
export const groupKey = (partition: PartitionKey, group: string): Buffer =>
  Buffer.concat([partitionKey('g', partition, 0), Buffer.from(group)])

export const groupName = (key: Buffer): string => key.toString('utf8', PREFIX_BYTES)
export const OWNER_MARK = '\n'

/** The keys of the groups whose names begin with `start`. UTF-8 has no byte 0xff. */
export function groupKeys(partition: PartitionKey, start = ''): { gte: Buffer; lt: Buffer } {
  const gte = groupKey(partition, start)
  return { gte, lt: Buffer.concat([gte, Buffer.of(0xff)]) }
}

export function recordKey(partition: PartitionKey, offset: number): Buffer {
  const key = partitionKey('r', partition, 8)
  writeU64(key, offset, PREFIX_BYTES)
  return key
}

export const recordOffset = (key: Buffer): number => Number(key.readBigUInt64BE(PREFIX_BYTES))

function partitionKey(kind: string, { topicId, index }: PartitionKey, extra: number): Buffer {
  const key = Buffer.allocUnsafe(PREFIX_BYTES + extra)
  key[0] = kind.charCodeAt(0)
  key.writeUInt32BE(topicId, 1)
  key.writeUInt32BE(index, 5)
  return key
}

export function encodeTopic(name: string, id: number, partitions: number): KeyValue {
  const value = Buffer.allocUnsafe(CHECKSUM + 8)
  value.writeUInt32BE(id, CHECKSUM)
  value.writeUInt32BE(partitions, CHECKSUM + 4)
  return seal(topicKey(name), value)
}

export function decodeTopic(value: Buffer): { id: number; partitions: number } {
  return { id: value.readUInt32BE(CHECKSUM), partitions: value.readUInt32BE(CHECKSUM + 4) }
}

export function encodeNumbers(key: Buffer, ...numbers: number[]): KeyValue {
  const value = Buffer.allocUnsafe(CHECKSUM + 8 * numbers.length)
  numbers.forEach((number, i) => writeU64(value, number, CHECKSUM + 8 * i))
  return seal(key, value)
}

export function decodeNumber(value: Buffer, position = 0): number {
  const at = CHECKSUM + 8 * position
  return value.readUInt32BE(at) * 2 ** 32 + value.readUInt32BE(at + 4)
}

export function encodeRecord(key: Buffer, record: NewRecord, now: number): KeyValue {
  const fields = [record.key, record.value]
  for (const name in record.headers) fields.push(Buffer.from(name), Buffer.from(record.headers[name]!))
  const value = Buffer.allocUnsafe(CHECKSUM + 8 + 4 * fields.length + recordBytes(record))
  let at = writeU64(value, now, CHECKSUM)
  for (const field of fields) {
    at = value.writeInt32BE(field ? field.length : -1, at)
    if (field) at += field.copy(value, at)
  }
  return seal(key, value)
}

export const appendedAt = (value: Buffer): number => decodeNumber(value)

export function decodeRecord(value: Buffer, offset: number): LogRecord {
  let at = CHECKSUM + 8
  const field = (): Buffer | null => {
    const length = value.readInt32BE(at)
    at += 4
    return length < 0 ? null : value.subarray(at, (at += length))
  }
  const record: LogRecord = { offset, key: field(), value: field() }
  if (at === value.length) return record
  const headers: [string, string][] = []
  while (at < value.length) headers.push([String(field()), String(field())])
  return Object.assign(record, { headers: Object.fromEntries(headers) })
}

export function isIntact(key: Buffer, value: Buffer): boolean {
  return value.length > CHECKSUM && value.readUInt32BE(0) === checksum(key, value)
}

function seal(key: Buffer, value: Buffer): KeyValue {
  value.writeUInt32BE(checksum(key, value), 0)
  return { key, value }
}

const checksum = (key: Buffer, value: Buffer): number => crc32(value.subarray(CHECKSUM), crc32(key))

function writeU64(buffer: Buffer, number: number, at: number): number {
  buffer.writeUInt32BE(Math.floor(number / 2 ** 32), at)
  return buffer.writeUInt32BE(number >>> 0, at + 4)
}
