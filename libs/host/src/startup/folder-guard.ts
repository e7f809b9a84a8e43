// A folder's tables may be the last copy of its sessions, so a process refuses every log but the one that they are of.
import type { Layout } from '#codec'
import {
  readFolderLog,
  sessionsIn,
  tablesIn,
  WAYS_ON,
  withStore,
  writeFolderLog,
  type Disk,
  type FolderLog,
} from '#projections'
import { StartError } from '#settings'

export class FolderGuard {
  /** `place` says where the settings look for the log. The caller holds the folder's lock through `disk`. */
  static async of(folder: string, disk: Disk, place: string): Promise<FolderGuard> {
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

  /** Throws unless the folder may follow this log. Undefined is a log that does not exist yet. */
  async check(layout: Layout | undefined): Promise<void> {
    const { known } = this
    if (this.isEmpty || (layout && layout.logId === (known ?? layout).logId)) return
    if (!layout) throw this.refusal('there is none')
    if (layout.createdAt !== known!.createdAt) throw this.refusal('there is another')
    if (!layout.restored || layout.restored.at < (known!.restored?.at ?? 0))
      throw this.refusal('there is an older one, from before a restore')
    if (await this.hasChangesSince(layout.restored.takenAt))
      throw this.refusal(
        'there is one that was restored from a backup, and the folder has changes from after that backup',
      )
  }

  /** For a log that has passed `check`. A restore gives every record a new offset, so the old tables have to go. */
  async adopt(layout: Layout): Promise<void> {
    const { known, place } = this
    if (known?.logId === layout.logId && known.place === place) return
    if (known && known.logId !== layout.logId) for (const table of this.tables) await this.disk.erase(table)
    await writeFolderLog(this.folder, { ...layout, place })
  }

  private async hasChangesSince(time: number): Promise<boolean> {
    for (const table of this.tables.filter((name) => name.startsWith('sessions-'))) {
      const hasChanges = await withStore(this.disk, table, async (store) => {
        for await (const { committedAt } of sessionsIn(store)) if (committedAt > time) return true
        return false
      })
      if (hasChanges) return true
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
