import { LogClosed, MAX_RECORD_BYTES, OffsetOutOfRange, type NewRecord, type Range } from './log.js'

/** How much may wait to be written, in one log, before appends are refused. */
const MAX_QUEUED_BYTES = 64 << 20

/** Added to each record's size, so that a limit in bytes also limits the number of empty records. */
export const RECORD_OVERHEAD = 32

export const closedError = (): Error => new LogClosed('The log or its reader is closed.')

export const asError = (thrown: unknown): Error =>
  thrown instanceof Error ? thrown : new Error(String(thrown))

export function recordBytes({ key, value, headers }: NewRecord): number {
  let bytes = (key?.length ?? 0) + (value?.length ?? 0)
  for (const name in headers) bytes += Buffer.byteLength(name) + Buffer.byteLength(headers[name]!)
  return bytes
}

/** Returns an append's size with overhead. Throws if a record is too large, or the queue would exceed its limit. */
export function admit(records: readonly NewRecord[], queued: number): number {
  if (records.length === 0) throw new RangeError('An append needs at least one record.')
  let weight = 0
  for (const record of records) {
    const bytes = recordBytes(record)
    if (bytes > MAX_RECORD_BYTES) {
      throw new RangeError(`A record of ${bytes} bytes is over the limit of ${MAX_RECORD_BYTES}.`)
    }
    weight += bytes + RECORD_OVERHEAD
  }
  if (queued + weight > MAX_QUEUED_BYTES) {
    throw new Error(
      `The log is overloaded: ${queued + weight} bytes would wait to be written, and the limit is ${MAX_QUEUED_BYTES}.`,
    )
  }
  return weight
}

export const noSuchPartition = (topic: string, partition: number): Error =>
  new RangeError(`${topic} has no partition ${partition}.`)

export const alreadyReading = (partition: string): Error =>
  new Error(`This reader is already reading ${partition}.`)

export function outOfRange(partition: string, offset: number, range?: Range): OffsetOutOfRange {
  const bounds = range ? `, which runs from ${range.start} to ${range.end}` : ''
  return new OffsetOutOfRange(`Offset ${offset} is outside ${partition}${bounds}.`)
}

/** Kafka takes -1 to mean "trim everything", so a miscalculated offset must never reach it. */
export function checkTrim(before: number): void {
  if (!Number.isSafeInteger(before) || before <= 0) {
    throw new RangeError(`A trim needs a positive offset, not ${before}.`)
  }
}
