import { messageOf } from '#async'
import { partitionOf, Undecodable, type Manifest } from '#codec'
import { isDiskFull, type Logger, type Reader } from '#log'
import { ErasureList } from '../erasure/erasure-list.js'
import { maskBase, maskSession } from '../erasure/masks.js'
import type { SessionLog } from '../session-log.js'
import { readCheckpoint, TableOutdated } from '../sessions/checkpoint.js'
import type { Disk } from '../sessions/disk.js'
import { SessionTable, type TableTraits } from '../sessions/session-table.js'
import { Store, type TableDamaged } from '../sessions/store.js'
import { listSnapshots, mismatch, readSnapshot, SnapshotInvalid, verifySnapshot } from '../snapshots/read.js'
import { withRetries, type RetryOptions } from '../retries.js'

/** The records that a table would have to start from are gone. */
export class HistoryMissing extends Error {
  override readonly name = 'HistoryMissing'
}

/** The two things that an operator can do about a folder that holds more than the log. */
export const WAYS_ON =
  'To keep the sessions, stop the nodes, run `sojourn backup <file> --from-tables <dataDir>`, and restore that into a new log. ' +
  'To go on with only what the log has, empty the data folder'

/** A table holds records that the log no longer has. It may be their last copy, so it is never deleted. */
export class LogLost extends Error {
  override readonly name = 'LogLost'

  constructor({ source, partition }: Pick<TableOptions, 'source' | 'partition'>, why: string) {
    super(
      `partition ${partition} of ${source.events.name} has lost records that this process holds: ${why}. ${WAYS_ON}`,
    )
  }
}

export interface TableOptions extends TableTraits {
  source: SessionLog
  partition: number
  /** Shared by a projection's partitions, so that they share requests. */
  reader: Reader
  disk: Disk
  /** Names the table's folder, and the projection in log lines. */
  name: string
  logger: Logger
  /**
   * Where a rebuilt table starts: at the `newest` snapshot, at the `base` (the oldest state that the log can replay
   * from), or, given a number, at or before that offset, so that the caller sees every record from there on.
   */
  start: 'newest' | 'base' | number
}

/** Opens a partition's table, or rebuilds it. Only one table is open at a time. */
export class TableLoader {
  /** How many rows of the current snapshot have been loaded, and how many it has. */
  progress = { rows: 0, of: 0 }
  /** The snapshot that the table was last built from. */
  snapshot?: Manifest
  readonly erasures: ErasureList

  private store?: Store
  /** Whether the folder holds a whole table, which a rebuild would delete. */
  private hasTable = false
  private readonly folder: string

  constructor(
    private readonly options: TableOptions,
    private readonly onDamage: (error: TableDamaged) => void,
    private readonly signal: AbortSignal,
    /** If given, failed reads of a snapshot's chunks are retried without limit, and reported to these callbacks. */
    private readonly watcher?: Pick<RetryOptions, 'onFailure' | 'onRecovery'>,
  ) {
    this.folder = tableFolder(options.name, options.partition)
    this.erasures = options.erasures ?? new ErasureList(options.source.manifests, options.partition)
  }

  /**
   * Returns the table on disk, or undefined if it is missing or unusable. The caller still has to check it against the
   * log. Throws if the disk is too full to open the table, since that does not mean that it is damaged.
   */
  async reopen(): Promise<SessionTable | undefined> {
    const { start, logger, name, partition } = this.options
    try {
      await this.close()
      const store = await this.open()
      const checkpoint = await readCheckpoint(store)
      this.hasTable = checkpoint !== undefined
      if (!checkpoint || (typeof start === 'number' && checkpoint.next > start)) return undefined
      if (Boolean(checkpoint.isSwept) !== Boolean(this.options.isSwept)) return undefined
      return new SessionTable(store, this.traits, checkpoint)
    } catch (error) {
      if (isDiskFull(error)) throw error
      logger[error instanceof TableOutdated ? 'info' : 'warn'](
        { projection: name, partition, cause: messageOf(error) },
        'cannot open the local table, so rebuilding it from the log',
      )
      return undefined
    }
  }

  /** Wipes the table, and starts it from a snapshot that verifies, or from offset 0 if the log still has that. */
  async rebuild(): Promise<SessionTable> {
    const { source, partition, start, logger, name } = this.options
    await this.erasures.refresh()
    const kept = (await source.events.range(partition)).start
    const all = start === 'base' && kept === 0 ? [] : await listSnapshots(source, partition)
    const usable = all.filter(({ next }) => next > kept && (typeof start !== 'number' || next <= start))

    for (const manifest of start === 'base' ? usable : usable.toReversed()) {
      try {
        return await this.load(manifest)
      } catch (error) {
        if (!(error instanceof SnapshotInvalid || error instanceof Undecodable)) throw error
        logger.warn(
          { projection: name, partition, offset: manifest.next, cause: error.message },
          'passing over a snapshot that does not verify',
        )
      }
    }
    if (kept === 0) return this.empty().finally(() => (this.hasTable = true))
    // A scavenger may have trimmed to a newer base snapshot while the old one was being read.
    if ((await source.events.range(partition)).start !== kept)
      throw new Error('the log was trimmed while a snapshot was being loaded')
    const where = `partition ${partition} of ${source.events.name}`
    throw new HistoryMissing(
      typeof start === 'number' && start <= kept
        ? `missed offsets ${start} to ${kept} of ${where}, which have been trimmed: rebuild the projection under a new version`
        : `${where} is trimmed to offset ${kept}, and no snapshot of what came before verifies: restore a backup, which \`sojourn backup <file> --from-tables <dataDir>\` can make from the folder of a node that is up to date`,
    )
  }

  async close(): Promise<void> {
    const { store } = this
    if (!store) return
    const { cache, partition, source } = this.options
    this.store = undefined
    cache.dropIf(({ handle }) => partitionOf(handle, source.partitions) === partition)
    await store.close()
  }

  private get traits(): TableTraits {
    return { ...this.options, erasures: this.erasures, isShared: !this.options.source.log.exclusive }
  }

  private async load(manifest: Manifest): Promise<SessionTable> {
    const { source, reader, partition, start } = this.options
    const fault = await mismatch(source.events, reader, partition, manifest)
    if (fault) throw new SnapshotInvalid(fault.why)
    const { signal, watcher } = this
    const topics = watcher ? withRetries(source, { ...watcher, ms: Infinity, signal }) : source
    // If the snapshot turned out to be damaged after the old table was deleted, nothing would be left.
    if (this.hasTable) await verifySnapshot(topics, partition, manifest)

    const table = await this.empty()
    this.progress = { rows: 0, of: manifest.rows }
    for await (const rows of readSnapshot(topics, partition, manifest)) {
      signal.throwIfAborted()
      await table.fill(rows, start === 'base' ? maskBase : maskSession)
      this.progress.rows += rows.length
    }
    await table.loaded(manifest)
    this.snapshot = manifest
    this.hasTable = true
    return table
  }

  private async empty(): Promise<SessionTable> {
    await this.close()
    this.snapshot = undefined
    this.hasTable = false
    await this.options.disk.erase(this.folder)
    return new SessionTable(await this.open(), this.traits)
  }

  private async open(): Promise<Store> {
    const { disk } = this.options
    return (this.store = new Store(await disk.open(this.folder), this.onDamage, disk.compactWithinMs))
  }
}

export function tableFolder(name: string, partition: number): string {
  return `${name}-${partition}`
}
