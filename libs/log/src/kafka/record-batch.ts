/** Kafka's record batch, version 2. Records go straight into the request, and come out as views of the answer. */
import { gunzipSync } from 'node:zlib'
import { LogMisconfigured, type LogRecord, type NewRecord } from '../log.js'
import { Cursor, varintSize, type Writer } from './bytes.js'
import { crc32c } from './crc32c.js'

/** Positions in a batch. The length counts what follows it, and so does the checksum. */
const AT = { length: 8, afterLength: 12, magic: 16, crc: 17, attributes: 21, count: 57, records: 61 }
const MAGIC = 2
const CODEC_BITS = 0x07
const TRANSACTION_BITS = 0x30
const CODECS = ['none', 'gzip', 'snappy', 'lz4', 'zstd']
const MAX_UNZIPPED_BYTES = 64 << 20

const fieldSize = (bytes: Buffer | null): number => (bytes ? varintSize(bytes.length) + bytes.length : 1)

export function writeBatch(out: Writer, records: readonly NewRecord[], now: number): void {
  const start = out.at
  out.int64(0).int32(0).int32(-1).int8(MAGIC).int32(0) // base offset, length, leader epoch, magic, checksum
  out
    .int16(0)
    .int32(records.length - 1)
    .int64(now)
    .int64(now) // attributes, last delta, first and last time
  out.int64(-1).int16(-1).int32(-1).int32(records.length) // no producer id, epoch or sequence; count
  records.forEach(({ key, value, headers }, delta) => {
    const fields = headers
      ? Object.entries(headers)
          .flat()
          .map((text) => Buffer.from(text))
      : []
    let size = 2 + varintSize(delta) + fieldSize(key) + fieldSize(value) + varintSize(fields.length / 2)
    for (const field of fields) size += fieldSize(field)
    out.varint(size).int8(0).varint(0).varint(delta) // size, attributes, time delta, offset delta
    out
      .varBytes(key)
      .varBytes(value)
      .varint(fields.length / 2)
    for (const field of fields) out.varBytes(field)
  })
  out.buffer.writeInt32BE(out.at - start - AT.afterLength, start + AT.length)
  out.buffer.writeUInt32BE(crc32c(out.buffer, start + AT.attributes, out.at), start + AT.crc)
}

/**
 * Kafka sends whole batches, so the first may begin below `from`, and it cuts the last off at the size limit.
 * The records before a batch that cannot be read are given; the read that starts at that batch throws.
 */
export function readBatches(bytes: Buffer, from: number, partition: string): LogRecord[] {
  const records: LogRecord[] = []
  for (let at = 0; at + AT.afterLength <= bytes.length;) {
    const end = at + AT.afterLength + bytes.readUInt32BE(at + AT.length)
    if (end > bytes.length) break
    const batch = bytes.subarray(at, end)
    const base = new Cursor(batch).int64()
    const error = unreadable(batch, base, partition)
    if (error && records.length === 0) throw error
    if (error) break
    readRecords(batch, base, from, records)
    at = end
  }
  return records
}

function unreadable(batch: Buffer, base: number, partition: string): Error | undefined {
  const foreign = (what: string): Error =>
    new LogMisconfigured(
      `The batch at offset ${base} of ${partition} ${what}, which Sojourn neither writes nor reads. Stop whatever else writes to this topic, and restore a backup under a new topic prefix.`,
    )
  if (batch[AT.magic] !== MAGIC) return foreign(`has message format ${batch[AT.magic]}`)
  if (batch.readUInt32BE(AT.crc) !== crc32c(batch, AT.attributes, batch.length)) {
    return new Error(
      `The batch at offset ${base} of ${partition} fails its checksum. Check its leader's disk.`,
    )
  }
  const attributes = batch.readInt16BE(AT.attributes)
  const codec = attributes & CODEC_BITS
  if (attributes & TRANSACTION_BITS) return foreign('is part of a transaction')
  return codec > 1 ? foreign(`is compressed with ${CODECS[codec] ?? `codec ${codec}`}`) : undefined
}

function readRecords(batch: Buffer, base: number, from: number, into: LogRecord[]): void {
  const zipped = batch.readInt16BE(AT.attributes) & CODEC_BITS
  const cursor = zipped
    ? new Cursor(gunzipSync(batch.subarray(AT.records), { maxOutputLength: MAX_UNZIPPED_BYTES }))
    : new Cursor(batch, AT.records)
  for (let left = batch.readInt32BE(AT.count); left > 0; left--) {
    cursor.varint() // size
    cursor.skip(1) // attributes
    cursor.varint() // time delta
    const offset = base + cursor.varint()
    const record: LogRecord = {
      offset,
      key: cursor.bytes(cursor.varint()),
      value: cursor.bytes(cursor.varint()),
    }
    const length = cursor.varint()
    if (length > 0) {
      const header = (): [string, string] => [cursor.string(cursor.varint()), cursor.string(cursor.varint())]
      record.headers = Object.fromEntries(Array.from({ length }, header))
    }
    if (offset >= from) into.push(record)
  }
}
