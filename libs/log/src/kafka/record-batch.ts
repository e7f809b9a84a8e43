/** Kafka's record batch, version 2. Records are encoded directly into the request, and decoded without copying. */
import { asError } from '../checks.js'
import { LogMisconfigured, type LogRecord, type NewRecord } from '../log.js'
import { Cursor, varintSize, type Writer } from './bytes.js'
import { CODECS, type Codec } from './codecs.js'
import { crc32c } from './crc32c.js'

/** Byte positions in a batch. The length field and the checksum each cover all the bytes that follow them. */
const AT = { length: 8, afterLength: 12, magic: 16, crc: 17, attributes: 21, count: 57, records: 61 }
const MAGIC = 2
const CODEC_BITS = 0x07
const TRANSACTION_BITS = 0x30
/** Caps the decompressed bytes per read, as a megabyte could expand to gigabytes. The next read gets the rest. */
const READ_BYTES = 8 << 20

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

/** Yields the complete batches. Kafka may truncate the last batch at the fetch's size limit. */
function* wholeBatches(bytes: Buffer): Generator<Buffer> {
  for (let at = 0; at + AT.afterLength <= bytes.length;) {
    const end = at + AT.afterLength + bytes.readUInt32BE(at + AT.length)
    if (end > bytes.length) return
    yield bytes.subarray(at, end)
    at = end
  }
}

const codecNumberAt = (bytes: Buffer, batchAt = 0): number =>
  (bytes[batchAt + AT.attributes + 1] ?? 0) & CODEC_BITS

/**
 * Loads the compression codecs that these batches need. Await it before `readBatches`. Returns undefined if all are
 * loaded already.
 */
export function loadCodecsFor(answers: Iterable<{ batches: Buffer | null }>): Promise<unknown> | undefined {
  let missing: Set<Codec> | undefined
  for (const { batches } of answers) {
    for (let at = 0; batches && at + AT.records <= batches.length;) {
      const codec = CODECS[codecNumberAt(batches, at)]
      if (codec && !codec.decompress) (missing ??= new Set()).add(codec)
      at += AT.afterLength + batches.readUInt32BE(at + AT.length)
    }
  }
  return missing && Promise.all([...missing].map(async (codec) => (codec.decompress = await codec.load())))
}

/**
 * Returns the records from offset `from` on. Kafka sends whole batches, so the first may begin below that. At an
 * unreadable batch, returns the records before it. The read that starts at that batch throws.
 */
export function readBatches(bytes: Buffer, from: number, partition: string): LogRecord[] {
  const records: LogRecord[] = []
  let plainBytes = 0
  for (const batch of wholeBatches(bytes)) {
    const base = new Cursor(batch).int64()
    const plain = openBatch(batch, base, partition)
    if (plain instanceof Error && records.length === 0) throw plain
    if (plain instanceof Error) break
    readRecords(plain, batch.readInt32BE(AT.count), base, from, records)
    plainBytes += plain.buffer.length
    if (plainBytes > READ_BYTES && records.length > 0) break
  }
  return records
}

/** Returns a cursor on a batch's records, or the error that makes them unreadable. */
function openBatch(batch: Buffer, base: number, partition: string): Cursor | Error {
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
  if (batch.readInt16BE(AT.attributes) & TRANSACTION_BITS) return foreign('is part of a transaction')
  const number = codecNumberAt(batch)
  if (number === 0) return new Cursor(batch, AT.records)
  const codec = CODECS[number]
  if (!codec) return foreign(`is compressed with codec ${number}`)
  try {
    return new Cursor(codec.decompress!(batch.subarray(AT.records)))
  } catch (error) {
    return foreign(`has ${codec.name} data that cannot be decompressed (${asError(error).message})`)
  }
}

function readRecords(cursor: Cursor, count: number, base: number, from: number, into: LogRecord[]): void {
  for (let left = count; left > 0; left--) {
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
