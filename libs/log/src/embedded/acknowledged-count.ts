import { closeSync, constants, openSync, readFileSync, writeSync } from 'node:fs'
import { join } from 'node:path'
import { decodeNumber, encodeNumbers, isIntact } from './format.js'

export const ACKNOWLEDGED_FILE = 'ACKNOWLEDGED'

const KEY = Buffer.from(ACKNOWLEDGED_FILE)

/**
 * LevelDB recovers from a damaged write-ahead log by dropping part of it, and reports success. To detect that, a
 * separate file counts the records ever acknowledged: one u64, checksummed like a database value with the file's name
 * as key. The file is written after each sync and never synced itself, so a crash can leave the count too low but never
 * too high.
 */
export class AcknowledgedCount {
  count: number
  readonly #file: number

  constructor(folder: string) {
    this.#file = openSync(join(folder, ACKNOWLEDGED_FILE), constants.O_RDWR | constants.O_CREAT, 0o600)
    const value = readFileSync(this.#file)
    this.count = isIntact(KEY, value) ? decodeNumber(value) : 0
  }

  add(records: number): void {
    this.count += records
    const { value } = encodeNumbers(KEY, this.count)
    writeSync(this.#file, value, 0, value.length, 0)
  }

  close(): void {
    closeSync(this.#file)
  }
}
