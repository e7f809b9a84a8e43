import avro from 'avsc'
import { typeHook } from './avro-types.js'
import { readSchema } from './read-schema.js'

/** The bytes do not match the schema. */
export class Undecodable extends Error {
  override readonly name = 'Undecodable'
}

// avsc encodes a value twice if it exceeds avsc's own 1 KiB buffer, so use a larger buffer.
const scratch = Buffer.allocUnsafeSlow(64 * 1024)

const LENGTH = avro.Type.forSchema('int')
const MAX_LENGTH_BYTES = 5

/** One of the files in `schemas`. A released file never changes: a new format gets a new one. */
export class Schema<T> {
  private readonly type: avro.Type

  constructor(file: string) {
    const schema = JSON.parse(readSchema(file)) as avro.Schema
    this.type = avro.Type.forSchema(schema, { typeHook, omitRecordMethods: true })
  }

  /** Leaves `before` bytes at the front for the caller to fill. */
  encode(value: T, before = 0): Buffer {
    const end = this.type.encode(value, scratch, 0)
    // A negative result is minus the number of bytes that did not fit.
    const bytes = Buffer.allocUnsafe(before + (end < 0 ? scratch.length - end : end))
    if (end < 0) this.type.encode(value, bytes, before)
    else scratch.copy(bytes, before, 0, end)
    return bytes
  }

  /** Returns `prefix`, followed by the value as an Avro `bytes` field: its length, then its encoding. */
  encodeAsField(value: T, prefix: Buffer): Buffer {
    const room = prefix.length + MAX_LENGTH_BYTES
    const bytes = this.encode(value, room)
    const size = LENGTH.encode(bytes.length - room, scratch, 0)
    for (let i = 0; i < size; i++) bytes[room - size + i] = scratch[i]!
    const start = room - size - prefix.length
    bytes.set(prefix, start)
    return bytes.subarray(start)
  }

  /** Reads a field that `encodeAsField` wrote, which must be the last, without copying it. */
  decodeField(bytes: Buffer, start: number): T {
    let length = 0
    let at = start
    do length += ((bytes[at] ?? 0) & 0x7f) * 128 ** (at - start)
    while (bytes[at++]! & 0x80 && at - start < 10)
    if (length / 2 !== bytes.length - at)
      throw new Undecodable(`not a ${this.type.name} of the stated length`)
    return this.decode(bytes, at)
  }

  decode(bytes: Buffer, start = 0): T {
    const { value, offset } = this.decodeStart(bytes, start)
    if (offset !== bytes.length) throw new Undecodable(`not a ${this.type.name}`)
    return value
  }

  /** Reads a value that other bytes may follow. `offset` is where they begin. */
  decodeStart(bytes: Buffer, start = 0): { value: T; offset: number } {
    let cause: unknown
    try {
      const decoded = this.type.decode(bytes, start)
      if (decoded.offset >= 0) return decoded
    } catch (error) {
      cause = error
    }
    throw new Undecodable(`not a ${this.type.name}`, { cause })
  }
}
