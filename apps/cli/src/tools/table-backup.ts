// A backup made from the folders of stopped nodes, for when the log is lost.
import { join } from 'node:path'
import { NODE_FOLDER, SCAVENGER_FOLDER, SESSIONS_TABLE } from '#engine'
import {
  AUDIT_TABLE,
  AuditStore,
  openDisk,
  readCheckpoint,
  readFolderLog,
  tableFolder,
  tablesIn,
  upTo,
  withStore,
  type Disk,
  type FolderLog,
} from '#projections'
import { starting } from '#startup'
import { UNKNOWN_ORIGIN } from './backup-file.js'
import { checkReplaceable, writeBackup, type BackupSummary } from './backup-writing.js'
import { copyTables } from './table-copy.js'
import { withTemporaryDisk } from './temporary.js'
import { ToolError, type Surroundings } from './tool.js'

interface Folder {
  path: string
  disk: Disk
  tables: string[]
  log: FolderLog | undefined
}

/** One folder's table of a partition. It has folded the offsets from `from` up to `next`. */
interface Table {
  folder: Folder
  name: string
  from: number
  next: number
}

/** Takes each partition's sessions from the folder that has folded the most, and its history from the fullest trail. */
export async function backupFromTables(
  dataDirs: readonly string[],
  path: string,
  { progress, logger }: Surroundings,
): Promise<BackupSummary> {
  await checkReplaceable(path)
  const folders: Folder[] = []
  try {
    for (const dataDir of dataDirs) await openFolders(dataDir, folders)
    const log = logOf(folders)
    const { partitions } = log
    const found = await Promise.all(upTo(partitions).map((index) => tablesOf(folders, SESSIONS_TABLE, index)))
    const missing = upTo(partitions).filter((index) => found[index]!.length === 0)
    if (missing.length > 0)
      throw new ToolError(`no folder has partition ${missing.join(', ')}: add that of a node with each share`)

    const furthest = found.map((tables) => tables.reduce((a, b) => (b.next > a.next ? b : a)))
    return await withTemporaryDisk((disk) =>
      writeBackup(path, { ...log, next: furthest.map(({ next }) => next) }, async (partition, writer) => {
        progress('backing up', partition, partitions)
        const sessions = furthest[partition]!
        const reach = ({ next }: Table): number => Math.min(next, sessions.next)
        const trails = await tablesOf(folders, AUDIT_TABLE, partition)
        const [trail] = trails.sort((a, b) => reach(b) - reach(a) || a.from - b.from)
        if ((trail?.next ?? 0) < sessions.next)
          logger.warn(
            { partition },
            'no folder has all the history of this partition, so some sessions have none',
          )

        const job = { partition, partitions, disk, writer }
        return withStore(sessions.folder.disk, sessions.name, (rows) =>
          trail
            ? withStore(trail.folder.disk, trail.name, async (store) =>
                copyTables(job, { rows, next: sessions.next }, await AuditStore.reopen(store)),
              )
            : copyTables(job, { rows, next: sessions.next }),
        )
      }),
    )
  } finally {
    for (const { disk } of folders) await disk.close()
  }
}

async function openFolders(dataDir: string, folders: Folder[]): Promise<void> {
  const before = folders.length
  for (const path of [NODE_FOLDER, SCAVENGER_FOLDER].map((name) => join(dataDir, name))) {
    const tables = await tablesIn(path)
    if (tables.length > 0)
      folders.push({ path, tables, log: await readFolderLog(path), disk: await starting(openDisk(path)) })
  }
  if (folders.length === before) throw new ToolError(`${dataDir} has no tables: give the dataDir of a node`)
}

/** A folder that has not recorded its log shows the number of partitions by its tables, which the copy then checks. */
function logOf(folders: Folder[]): Omit<FolderLog, 'restored' | 'place'> {
  const [first, ...others] = folders.filter(({ log }) => log)
  const other = others.find(({ log }) => log!.logId !== first!.log!.logId)
  if (other) throw new ToolError(`${first!.path} and ${other.path} belong to different logs`)
  const generationOf = ({ log }: Folder): number => log?.generation ?? 0
  const [oldest, newest] = [0, -1].map((end) =>
    folders.toSorted((a, b) => generationOf(a) - generationOf(b)).at(end)!,
  )
  if (generationOf(oldest!) !== generationOf(newest!))
    throw new ToolError(
      `${oldest!.path} is from before the events topic was made anew, and ${newest!.path} from after: give only folders of one kind`,
    )
  const numbers = folders.flatMap(({ tables }) => tables.map((name) => Number(name.split('-').at(-1))))
  return first?.log ?? { ...UNKNOWN_ORIGIN, partitions: Math.max(...numbers) + 1, createdAt: Date.now() }
}

/** Leaves out a table that was never loaded whole. Throws for one that is damaged, which may be the newest. */
async function tablesOf(folders: Folder[], kind: string, partition: number): Promise<Table[]> {
  const name = tableFolder(kind, partition)
  const tables: Table[] = []
  for (const folder of folders.filter(({ tables }) => tables.includes(name))) {
    await withStore(folder.disk, name, async (store) => {
      const checkpoint = await readCheckpoint(store)
      if (checkpoint)
        tables.push({ folder, name, from: new AuditStore(store).retained.offset, next: checkpoint.next })
    }).catch((cause: Error) => {
      throw new ToolError(
        `cannot read ${join(folder.path, name)}: ${cause.message}. Move it away to do without it`,
        { cause },
      )
    })
  }
  return tables
}
