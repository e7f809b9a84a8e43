import { Schema, Undecodable } from './avro.js'

/** The format that is written. Every earlier one is read for ever. */
export const FORMAT = 2

/** Avro's single-object marker, then the CRC-64-AVRO fingerprint of `envelope.avsc`. Permanent. */
const MAGIC = Buffer.from('c30159b08f31acda4c44', 'hex')

const envelope = new Schema<{ format: number; body: Buffer }>('envelope')

/** The bytes of an envelope of this format, up to the length of its body. */
const PREFIX = wrap(Buffer.alloc(0)).subarray(0, -1)

/** A Sojourn record that this version cannot read. It could be a logout, so it must never be skipped. */
export class UnknownFormat extends Error {
  override readonly name = 'UnknownFormat'

  constructor(readonly format: number) {
    super(
      `a record is in format ${format}, and this version of Sojourn reads formats up to ${FORMAT}: upgrade it`,
    )
  }
}

export function wrap(body: Buffer, format = FORMAT): Buffer {
  const bytes = envelope.encode({ format, body }, MAGIC.length)
  bytes.set(MAGIC)
  return bytes
}

/** The value of a record in one of Sojourn's topics. */
export class RecordSchema<T> {
  private readonly body: Schema<T>

  /** `readFormat1` is needed if the schema in `file` is not the one that format 1 had. */
  constructor(
    file: string,
    private readonly readFormat1 = (body: Buffer): T => this.body.decode(body),
  ) {
    this.body = new Schema(file)
  }

  encode(value: T): Buffer {
    return this.body.encodeAsField(value, PREFIX)
  }

  /** Returns undefined for bytes that Sojourn did not write. */
  decode(bytes: Buffer | null): T | undefined {
    if (!bytes || !startsWith(bytes, MAGIC)) return undefined
    try {
      if (bytes[MAGIC.length] === PREFIX[MAGIC.length]) return this.body.decodeField(bytes, PREFIX.length)
      const { format, body } = envelope.decode(bytes, MAGIC.length)
      if (format === 1) return this.readFormat1(body)
      if (format !== FORMAT) throw new UnknownFormat(format)
      return this.body.decode(body)
    } catch (error) {
      if (error instanceof Undecodable) return undefined
      throw error
    }
  }
}

function startsWith(bytes: Buffer, prefix: Buffer): boolean {
  for (let i = 0; i < prefix.length; i++) if (bytes[i] !== prefix[i]) return false
  return true
}
