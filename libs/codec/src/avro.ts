import { readFileSync } from 'node:fs'
import avro from 'avsc'
import { typeHook } from './avro-types.js'

/** Bytes that do not hold what they should. */
export class Undecodable extends Error {
  override readonly name = 'Undecodable'
}

// avsc encodes twice whatever outgrows its own 1 KiB buffer.
const scratch = Buffer.allocUnsafeSlow(64 * 1024)

/** One of the files in `schemas`. A released file never changes: a new format gets a new one. */
export class Schema<T> {
  private readonly type: avro.Type

  constructor(file: string) {
    const schema = JSON.parse(
      readFileSync(new URL(`./schemas/${file}.avsc`, import.meta.url), 'utf8'),
    ) as avro.Schema
    this.type = avro.Type.forSchema(schema, { typeHook, omitRecordMethods: true })
  }

  /** Leaves `before` bytes at the front for the caller to fill. */
  encode(value: T, before = 0): Buffer {
    const end = this.type.encode(value, scratch, 0)
    // A negative answer is the number of bytes that did not fit.
    const bytes = Buffer.allocUnsafe(before + (end < 0 ? scratch.length - end : end))
    if (end < 0) this.type.encode(value, bytes, before)
    else scratch.copy(bytes, before, 0, end)
    return bytes
  }

  decode(bytes: Buffer, start = 0): T {
    let cause: unknown
    try {
      const decoded = this.type.decode(bytes, start)
      if (decoded.offset === bytes.length) return decoded.value as T
    } catch (error) {
      cause = error
    }
    throw new Undecodable(`not a ${this.type.name}`, { cause })
  }
}
