// A folder's tables may be the last copy of its sessions, so a process refuses every log but the one that they are of.
import { dirname, join } from 'node:path'
import type { Layout } from '#codec'
import {
  mismatch,
  readCheckpoint,
  readFolderLog,
  sessionsIn,
  tablesIn,
  WAYS_ON,
  withStore,
  writeFolderLog,
  type Disk,
  type FolderLog,
  type SessionLog,
  type Store,
} from '#projections'
import { StartError } from '#settings'

/** The folders of a node's and a scavenger's tables in a `dataDir`. */
export const NODE_FOLDER = 'api'
export const SCAVENGER_FOLDER = 'scavenger'

export class FolderGuard {
  /** A folder in the same `dataDir` that is in use. With one, the settings cannot mean to begin a new log. */
  private neighbour?: FolderGuard

  /** `place` says where the settings look for the log. The caller holds the folder's lock through `disk`. */
  static async of(folder: string, disk: Disk, place: string): Promise<FolderGuard> {
    const guard = await FolderGuard.read(folder, disk, place)
    const others = [NODE_FOLDER, SCAVENGER_FOLDER].map((name) => join(dirname(folder), name))
    const neighbours = await Promise.all(others.map((other) => FolderGuard.read(other, disk, place)))
    guard.neighbour = neighbours.find(({ isEmpty }) => !isEmpty)
    return guard
  }

  private static async read(folder: string, disk: Disk, place: string): Promise<FolderGuard> {
    const known = await readFolderLog(folder).catch((cause: unknown) => {
      throw new StartError(`cannot read which log the folder ${folder} belongs to: delete its log.json`, {
        cause,
      })
    })
    return new FolderGuard(folder, disk, place, known, await tablesIn(folder))
  }

  private constructor(
    private readonly folder: string,
    private readonly disk: Disk,
    private readonly place: string,
    private readonly known: FolderLog | undefined,
    private readonly tables: string[],
  ) {}

  get isEmpty(): boolean {
    return !this.known && this.tables.length === 0
  }

  /** Whether `check` can refuse anything. */
  get hasDemands(): boolean {
    return !this.isEmpty || this.neighbour !== undefined
  }

  /** Throws unless the folder may follow this log, as far as its layout shows. Undefined is a log that does not exist. */
  async check(layout: Layout | undefined): Promise<void> {
    const { known } = this
    if (this.isEmpty) return layout ? undefined : this.neighbour?.check(layout)
    if (!layout) throw this.refusal('there is none')
    if (!this.isReplacedBy(layout)) return
    const { restored } = layout
    if (known?.restored?.logId === layout.logId)
      throw this.refusal('there is an older one, from before a restore')
    if (!restored || (known && restored.logId !== known.logId && layout.createdAt !== known.createdAt))
      throw this.refusal('there is another')
    const isSameTopic = !known || (restored.logId === known.logId && restored.generation === known.generation)
    if (await this.hasChanges((partition) => (isSameTopic && restored.next[partition]) || 0))
      throw this.refusal(
        'there is one that was restored from a backup which lacks changes that the folder has',
      )
  }

  /** For a log that has passed `check`. A restore gives every record a new offset, so the old tables have to go. */
  async adopt(source: SessionLog): Promise<void> {
    const { known, place } = this
    if (this.isReplacedBy(source)) for (const table of this.tables) await this.disk.erase(table)
    else if (known ? known.generation !== source.generation : !(await this.continuesIn(source)))
      throw this.refusal('a topic has lost records that this folder holds')
    if (known?.logId !== source.logId || known.place !== place)
      await writeFolderLog(this.folder, { ...source, place })
  }

  /** A folder that has not recorded its log is older than any that has recorded its origin. */
  private isReplacedBy({ logId, restored }: Layout): boolean {
    return this.known ? this.known.logId !== logId : restored !== null
  }

  private hasChanges(offsetOf: (partition: number) => number): Promise<boolean> {
    return this.someTable(async (store, partition) => {
      for await (const { offset } of sessionsIn(store)) if (offset >= offsetOf(partition)) return true
      return false
    })
  }

  /** Whether the log has the last record of each table. One that cannot be read will be rebuilt, and says nothing. */
  private async continuesIn({ events, partitions }: SessionLog): Promise<boolean> {
    const reader = events.reader()
    const isForeign = async (store: Store, partition: number): Promise<boolean> => {
      const checkpoint = await readCheckpoint(store).catch(() => undefined)
      if (!checkpoint) return false
      if (partition >= partitions) return true
      return ((await mismatch(events, reader, partition, checkpoint))?.kind ?? 'trimmed') !== 'trimmed'
    }
    return !(await this.someTable(isForeign).finally(() => reader.close()))
  }

  private async someTable(test: (store: Store, partition: number) => Promise<boolean>): Promise<boolean> {
    for (const table of this.tables.filter((name) => /^sessions-\d/.test(name))) {
      const partition = Number(table.split('-')[1])
      if (await withStore(this.disk, table, (store) => test(store, partition))) return true
    }
    return false
  }

  private refusal(found: string): StartError {
    const { folder, known, place } = this
    return new StartError(
      `the folder ${folder} belongs to ${known ? `the log that was ${known.place}` : 'a log'}, and ${place} ${found}. ` +
        `Check brokers, topicPrefix and dataDir. If the log is really lost: ${WAYS_ON}`,
    )
  }
}
