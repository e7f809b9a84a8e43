import { alreadyReading, closedError, noSuchPartition } from '../checks.js'
import type { Batch, NewRecord, Range, Reader, Topic } from '../log.js'
import { EmbeddedPartition } from './partition.js'
import type { LogStore } from './store.js'

const READ_WAIT_MS = 500

export class EmbeddedTopic implements Topic {
  readonly all: readonly EmbeddedPartition[]
  readonly #readers = new Set<Reader>()

  constructor(
    private readonly store: LogStore,
    readonly name: string,
    readonly id: number,
    readonly partitions: number,
  ) {
    this.all = Array.from(
      { length: partitions },
      (_, index) => new EmbeddedPartition(store, `${name}/${index}`, id, index),
    )
  }

  append(partition: number, records: readonly NewRecord[]): Promise<number> {
    return this.all[partition]?.append(records) ?? Promise.reject(noSuchPartition(this.name, partition))
  }

  end(partition: number): Promise<number> {
    return new Promise((resolve) => resolve(this.partition(partition).end))
  }

  range(partition: number): Promise<Range> {
    return new Promise((resolve) => {
      const { start, end } = this.partition(partition)
      resolve({ start, end })
    })
  }

  async trim(partition: number, before: number): Promise<void> {
    await this.partition(partition).trim(before)
  }

  reader(): Reader {
    /** For each partition being read, the function that wakes the read if it is waiting for records. */
    const reading = new Map<EmbeddedPartition, (() => void) | undefined>()
    let closed = false

    const arrival = (partition: EmbeddedPartition): Promise<void> =>
      new Promise((resolve) => {
        const wake = (): void => {
          clearTimeout(timer)
          partition.watchers.delete(wake)
          resolve()
        }
        const timer = setTimeout(wake, READ_WAIT_MS)
        partition.watchers.add(wake)
        reading.set(partition, wake)
      })

    const reader: Reader = {
      read: async (index, offset): Promise<Batch> => {
        if (closed) throw closedError()
        const partition = this.partition(index)
        if (reading.has(partition)) throw alreadyReading(partition.name)
        reading.set(partition, undefined)
        try {
          if (offset === partition.end) await arrival(partition)
          const batch = await partition.read(offset)
          if (closed) throw closedError()
          return batch
        } finally {
          reading.delete(partition)
        }
      },
      close: () => {
        closed = true
        this.#readers.delete(reader)
        for (const wake of reading.values()) wake?.()
        return Promise.resolve()
      },
    }
    this.#readers.add(reader)
    return reader
  }

  partition(index: number): EmbeddedPartition {
    this.store.checkOpen()
    const partition = this.all[index]
    if (!partition) throw noSuchPartition(this.name, index)
    return partition
  }

  async closeReaders(): Promise<void> {
    await Promise.all([...this.#readers].map((reader) => reader.close()))
  }
}
