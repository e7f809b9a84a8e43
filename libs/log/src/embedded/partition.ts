import { admit, checkTrim, outOfRange } from '../checks.js'
import type { Batch, NewRecord } from '../log.js'
import * as format from './format.js'
import type { LogStore } from './store.js'

const RECENT_BYTES = 256 << 10
const READ_BYTES = 1 << 20
const READ_RECORDS = 10_000
/** Records deleted per write. An append waits for at most one such write. */
const ERASE_RECORDS = 2000
/** A delay that lets the trims of several partitions share a compaction. */
const COMPACT_WITHIN_MS = 10_000

export class EmbeddedPartition implements format.PartitionKey {
  /** The range of offsets that is durable. Readers see nothing outside it. */
  start = 0
  end = 0
  /** Called whenever `end` moves. */
  readonly watchers = new Set<() => void>()

  /** The range as it will be once the queued writes are durable. */
  #nextStart = 0
  #nextEnd = 0
  /** The stored values just below `end`, so that a reader that keeps up never touches the disk. */
  #recent: Buffer[] = []
  #recentBytes = 0
  readonly #rangeKey: Buffer
  readonly #range = (): format.KeyValue =>
    format.encodeNumbers(this.#rangeKey, this.#nextStart, this.#nextEnd)

  constructor(
    private readonly store: LogStore,
    readonly name: string,
    readonly topicId: number,
    readonly index: number,
  ) {
    this.#rangeKey = format.rangeKey(this)
  }

  /** Reads the offset range from disk: at startup, and after a failed write that may or may not have been stored. */
  async load(): Promise<void> {
    const range = await this.store.get(this.#rangeKey, `the range of ${this.name}`)
    this.start = this.#nextStart = range ? format.decodeNumber(range, 0) : 0
    this.end = this.#nextEnd = range ? format.decodeNumber(range, 1) : 0
    this.#recent = []
    this.#recentBytes = 0
  }

  /** Completes a trim that a crash or a full disk interrupted before its records were deleted and compacted away. */
  async finishTrims(): Promise<void> {
    const { start } = this
    if (start === 0) return
    const [left] = await this.store.db.keys({ ...this.#keys(0, start), limit: 1 }).all()
    if (left) await this.#erase(format.recordOffset(left), start)
    this.#compact(0, start)
  }

  append(records: readonly NewRecord[]): Promise<number> {
    return new Promise((resolve, reject) => {
      const weight = admit(records, this.store.queuedBytes)
      const first = this.#nextEnd
      const count = records.length
      const now = Date.now()
      const entries = records.map((record, i) =>
        format.encodeRecord(format.recordKey(this, first + i), record, now),
      )
      const done = (error?: Error): void => {
        if (error) return reject(error)
        for (let i = 0; i < count; i++) this.#remember(entries[i]!.value)
        this.end = first + count
        resolve(first)
        for (const wake of this.watchers) wake()
      }
      this.store.write({ entries, summary: this.#range, records: count, weight, done })
      this.#nextEnd += count
    })
  }

  async read(offset: number): Promise<Batch> {
    if (!Number.isInteger(offset) || offset < this.start || offset > this.end)
      throw outOfRange(this.name, offset, this)
    const index = offset - (this.end - this.#recent.length)
    const values = index >= 0 ? this.#recent.slice(index) : await this.#readDisk(offset)
    return { records: values.map((value, i) => format.decodeRecord(value, offset + i)), end: this.end }
  }

  async trim(before: number): Promise<void> {
    checkTrim(before)
    if (before > this.end) throw outOfRange(this.name, before, this)
    this.#nextStart = Math.max(this.#nextStart, before)
    await this.store.put([], this.#range)
    const from = this.start
    if (before <= from) return
    this.start = before
    await this.#erase(from, before)
    this.#compact(from, before)
  }

  async trimOlderThan(time: number): Promise<void> {
    while (this.start < this.end) {
      const { start } = this
      const values = await this.#readDisk(start)
      const kept = values.findIndex((value) => format.appendedAt(value) >= time)
      if (kept !== 0) await this.trim(start + (kept < 0 ? values.length : kept))
      if (kept >= 0) return
    }
  }

  #remember(value: Buffer): void {
    this.#recent.push(value)
    this.#recentBytes += value.length
    if (this.#recentBytes <= RECENT_BYTES) return
    // Dropping a quarter at once keeps the cost per record constant.
    let dropped = 0
    while (this.#recentBytes > RECENT_BYTES * 0.75) this.#recentBytes -= this.#recent[dropped++]!.length
    this.#recent = this.#recent.slice(dropped)
  }

  /** Returns the values from `offset` up to any damage, and at least one. The iterator does not see later trims. */
  async #readDisk(offset: number): Promise<Buffer[]> {
    const iterator = this.store.db.iterator({
      ...this.#keys(offset, this.end),
      highWaterMarkBytes: READ_BYTES,
    })
    const doneReading = this.store.compactor?.reading()
    try {
      const values: Buffer[] = []
      let problem = 'is missing'
      for (const [key, value] of await iterator.nextv(READ_RECORDS)) {
        if (!key.equals(format.recordKey(this, offset + values.length))) break
        if (!format.isIntact(key, value)) {
          problem = 'fails its checksum'
          break
        }
        values.push(value)
      }
      if (values.length === 0) throw this.store.damaged(`record ${offset} of ${this.name} ${problem}`)
      return values
    } catch (error) {
      throw this.store.explain(error)
    } finally {
      await iterator.close().finally(doneReading)
    }
  }

  async #erase(from: number, before: number): Promise<void> {
    for (let first = from; first < before; first += ERASE_RECORDS) {
      const length = Math.min(ERASE_RECORDS, before - first)
      await this.store.delete(Array.from({ length }, (_, i) => format.recordKey(this, first + i)))
    }
  }

  #compact(from: number, before: number): void {
    const span = { first: format.recordKey(this, from), last: format.recordKey(this, before - 1) }
    this.store.compactor?.deleted(span, COMPACT_WITHIN_MS)
  }

  #keys(from: number, before: number): { gte: Buffer; lt: Buffer } {
    return { gte: format.recordKey(this, from), lt: format.recordKey(this, before) }
  }
}
