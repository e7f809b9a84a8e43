import { readFileSync } from 'node:fs'
import avro from 'avsc'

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
    this.type = avro.Type.forSchema(schema, { typeHook: boundedArrays, omitRecordMethods: true })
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

interface Tap {
  pos: number
  buf: Buffer
  readLong(): number
}

interface Readable {
  _read(tap: Tap): unknown
}

/**
 * avsc believes an array's count, so ten foreign bytes could make it allocate without end. Sojourn writes
 * each array as one block of items that are at least a byte long, and reads nothing else.
 */
function boundedArrays(schema: avro.Schema, options: avro.ForSchemaOptions): avro.Type | undefined {
  if (typeof schema !== 'object' || !('items' in schema)) return undefined
  const array = new avro.types.ArrayType(schema, options)
  const items = array.itemsType as unknown as Readable
  const read = (tap: Tap): unknown[] => {
    const values: unknown[] = []
    for (let count = tap.readLong(); count > 0; count--) {
      const start = tap.pos
      values.push(items._read(tap))
      if (!(tap.pos > start && tap.pos <= tap.buf.length)) throw new Error('an array runs past the end')
    }
    if (values.length > 0 && tap.readLong() !== 0) throw new Error('an array has a second block')
    return values
  }
  // The type is frozen, so the override goes on an object that inherits from it.
  return Object.create(array, { _read: { value: read } }) as avro.Type
}
