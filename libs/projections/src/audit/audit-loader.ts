import { messageOf } from '#async'
import { isDiskFull } from '#log'
import { LogLost, TableLoader, tableFolder, type TableOptions } from '../follower/table-loader.js'
import { TableOutdated } from '../sessions/checkpoint.js'
import { allRows } from '../sessions/queries.js'
import { Store, type TableDamaged } from '../sessions/store.js'
import { mismatch } from '../snapshots/read.js'
import { AuditStore } from './audit-store.js'

export type AuditLoaderOptions = Pick<
  TableOptions,
  'source' | 'partition' | 'reader' | 'disk' | 'cache' | 'logger' | 'erasures'
>

export const AUDIT_TABLE = 'audit'
export const BACKFILL_TABLE = 'audit-backfill'

/** Opens a partition's audit store, or creates a new one. Only one store is open at a time. */
export class AuditLoader {
  /** Why the audit store on disk cannot be trusted. It is not opened again until `erase` has removed it. */
  damage?: string

  private store?: Store
  private readonly folder: string

  constructor(
    private readonly options: AuditLoaderOptions,
    private readonly onDamage: (error: TableDamaged) => void,
  ) {
    this.folder = tableFolder(AUDIT_TABLE, options.partition)
  }

  /** Returns the audit store on disk, or undefined if it is missing or unusable. Throws if the disk is full. */
  async reopen(): Promise<AuditStore | undefined> {
    if (this.damage) return undefined
    try {
      return await AuditStore.reopen(await this.open())
    } catch (error) {
      if (isDiskFull(error)) throw error
      if (!(error instanceof TableOutdated)) this.damage ??= messageOf(error)
      return undefined
    }
  }

  /** Whether the log still has the last record that this audit store has seen. Throws if it has lost it. */
  async matchesLog({ position }: AuditStore): Promise<boolean> {
    const { source, reader, partition } = this.options
    const fault = await mismatch(source.events, reader, partition, position)
    // Not fatal, since the log may only seem shorter. If it is, the sessions' follower stops.
    if (fault && fault.kind !== 'trimmed') throw new Error(new LogLost(this.options, fault.why).message)
    this.damage ??= fault?.why
    return !this.damage
  }

  async erase(): Promise<void> {
    const { partition, disk, logger } = this.options
    if (this.damage)
      logger.error(
        { projection: AUDIT_TABLE, partition, cause: this.damage },
        'the audit trail is unsound, so rebuilding it',
      )
    await this.close()
    await disk.erase(this.folder)
    this.damage = undefined
  }

  /**
   * Creates an audit store that starts at offset 0, or at the oldest snapshot if the log has been trimmed. That
   * snapshot is loaded into the backfill's table, so that the backfill can continue from it.
   */
  async create(signal: AbortSignal): Promise<AuditStore> {
    const { options } = this
    const auditStore = new AuditStore(await this.open())
    if ((await options.source.events.range(options.partition)).start === 0) return auditStore

    // The damage callback can be empty, because the operation that finds the damage also throws.
    const loader = new TableLoader(
      { ...options, name: BACKFILL_TABLE, kind: 'following', start: 'base' },
      () => {},
      signal,
    )
    try {
      const table = await loader.rebuild()
      for await (const sessions of allRows(table)) {
        signal.throwIfAborted()
        await auditStore.addBases(sessions)
      }
      await auditStore.startAt(table.position, loader.snapshot?.at ?? 0)
      return auditStore
    } finally {
      await loader.close()
    }
  }

  async close(): Promise<void> {
    await this.store?.close()
  }

  private async open(): Promise<Store> {
    const { disk } = this.options
    return (this.store = new Store(await disk.open(this.folder), this.onDamage, disk.compactWithinMs))
  }
}
