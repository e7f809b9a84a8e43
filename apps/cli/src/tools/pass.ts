import { messageOf } from '#async'
import type { Manifest } from '#codec'
import {
  LogUnavailable,
  scan,
  SessionCache,
  TableLoader,
  tableFolder,
  type ErasureList,
  type Outcome,
  type TableKind,
} from '#projections'
import type { Extent } from './extent.js'
import { MEMORY_BYTES, ScratchTable } from './scratch-table.js'
import { ToolError, type ToolContext } from './tool.js'

const NAME = 'pass'

export interface PassOptions extends ToolContext {
  kind: TableKind
  /** Receives the progress of the pass. */
  extent?: Extent
  /** How many passes are open at once. They divide `MEMORY_BYTES` among themselves. */
  abreast?: number
}

/** Folds one partition once, from its base snapshot. Unlike a follower, it ends, and throws on a lasting fault. */
export class Pass {
  private constructor(
    readonly scratch: ScratchTable,
    /** The snapshot that it starts from, unless the log still begins at offset 0. */
    readonly base: Manifest | undefined,
    readonly partition: number,
    readonly options: PassOptions,
    readonly close: () => Promise<void>,
  ) {}

  static async open(partition: number, options: PassOptions): Promise<Pass> {
    const { source, disk, abreast = 1 } = options
    const memoryBytes = MEMORY_BYTES / abreast
    const reader = source.events.reader()
    const loader = new TableLoader(
      {
        ...options,
        partition,
        reader,
        cache: new SessionCache(memoryBytes),
        name: NAME,
        start: 'base',
      },
      // Ignores reports of damage, since the step that finds the damage also throws.
      () => {},
      new AbortController().signal,
    )
    const close = async (): Promise<void> => {
      await loader.close()
      await disk.erase(tableFolder(NAME, partition))
    }
    try {
      const scratch = new ScratchTable(await loader.rebuild(), partition, source.partitions, memoryBytes)
      return new Pass(scratch, loader.snapshot, partition, options, close)
    } catch (error) {
      await close()
      throw error
    } finally {
      await reader.close()
    }
  }

  static async over<T>(
    partition: number,
    options: PassOptions,
    work: (pass: Pass) => Promise<T>,
  ): Promise<T> {
    const pass = await Pass.open(partition, options)
    try {
      return await work(pass)
    } finally {
      await pass.close()
    }
  }

  /** The erasures as of the start of the pass, unless the caller refreshes them. The fold leaves erased content out. */
  get erasures(): ErasureList {
    return this.scratch.table.erasures!
  }

  get next(): number {
    return this.scratch.table.next
  }

  /** Folds the records before offset `end`, and yields the outcome of each. */
  async *until(end: number): AsyncGenerator<Outcome> {
    const { partition, scratch } = this
    const { source, extent } = this.options
    const { events } = source
    try {
      for await (const record of scan(events, partition, this.next, end)) {
        yield scratch.fold(record)
        extent?.reached(partition, this.next)
        await scratch.spill()
      }
      if (this.next < end) throw new Error('the log has no record there')
      extent?.reached(partition, this.next)
    } catch (cause) {
      const isTrimmed =
        !(cause instanceof LogUnavailable) && this.next < (await events.range(partition)).start
      const why = isTrimmed
        ? 'the log was trimmed while it was being read, so run this again'
        : messageOf(cause)
      const where = `offset ${this.next} of partition ${partition} of ${events.name}`
      throw new ToolError(`stopped at ${where}: ${why}`, { cause })
    }
  }
}
