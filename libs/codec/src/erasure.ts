// The record of an erasure. It has a marker of its own in place of the envelope.
import type { Erasure } from '#domain'
import { Schema, Undecodable } from './avro.js'
import type { RawRecord } from './entry.js'
import { RecordSchema } from './envelope.js'

export interface ErasureRecord extends Erasure {
  /** The offset of the erasure's notice to listeners in the events topic, or null until that is known. */
  readonly announcedAt: number | null
}

/** Avro's single-object marker, then the CRC-64-AVRO fingerprint of `erasure.v1.avsc`. Permanent. */
const MAGIC = Buffer.from('c301c0c2fc3c780c3aea', 'hex')

const erasures = new Schema<ErasureRecord>('erasure.v1')

/** Each field is explained in its schema. */
export interface ErasureRequest {
  application: string
  principalHash: string
  issuerHash: string | null
  actor: string | null
  before: number
}

const REQUEST_KEY = Buffer.from('erasure-request')
const requests = new RecordSchema<ErasureRequest>('erasure-request.v2', () => {
  throw new Undecodable('format 1 has no such record')
})

export function erasureRequestRecord(request: ErasureRequest): { key: Buffer; value: Buffer } {
  return { key: REQUEST_KEY, value: requests.encode(request) }
}

export function decodeErasureRequest({ key, value }: RawRecord): ErasureRequest | undefined {
  return key?.equals(REQUEST_KEY) ? requests.decode(value) : undefined
}

/** Lets a later attempt at an `erase` count what an earlier one did. */
export interface ErasureMark {
  command: string
  isShared: boolean
}

const COMMAND = 'sojourn-command'
const SHARED = 'sojourn-shared'

export function markIn({ headers }: RawRecord): ErasureMark | undefined {
  return headers?.[COMMAND] ? { command: headers[COMMAND], isShared: headers[SHARED] === 'true' } : undefined
}

export function erasureRecord(
  { mark, ...erasure }: Erasure & { mark?: ErasureMark },
  announcedAt: number | null = null,
): RawRecord {
  const value = erasures.encode({ ...erasure, announcedAt }, MAGIC.length)
  value.set(MAGIC)
  const headers = mark && { [COMMAND]: mark.command, [SHARED]: String(mark.isShared) }
  return { key: Buffer.from(erasure.handle, 'latin1'), value, headers }
}

/** Returns undefined if the bytes are not an erasure record. */
export function decodeErasure(value: Buffer | null): ErasureRecord | undefined {
  if (!value?.subarray(0, MAGIC.length).equals(MAGIC)) return undefined
  try {
    return erasures.decode(value, MAGIC.length)
  } catch (error) {
    if (error instanceof Undecodable) return undefined
    throw error
  }
}
