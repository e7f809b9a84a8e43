// What a backup of the log and a backup of tables have in common.
import { randomBytes } from 'node:crypto'
import { open, rename, stat, type FileHandle } from 'node:fs/promises'
import { dirname } from 'node:path'
import { inBatches } from '#async'
import type { Origin } from '#codec'
import { upTo } from '#projections'
import { BackupWriter, formatOf, type Frames, type KeptRecord } from './backup-file.js'
import type { ScratchTable } from './scratch-table.js'
import { removingAfter } from './temporary.js'
import { ToolError } from './tool.js'

export interface BackupSummary {
  partitions: number
  /** How many sessions had not ended. */
  sessions: number
  commits: number
  bytes: number
}

export type Copied = Pick<BackupSummary, 'sessions' | 'commits'>

export const FRAME_BYTES = 256 * 1024

/** `copy` writes the frames of one partition. */
export function writeBackup(
  path: string,
  { partitions, createdAt, ...origin }: Origin & Pick<Frames['head'], 'partitions' | 'createdAt'>,
  copy: (partition: number, writer: BackupWriter) => Promise<Copied>,
): Promise<BackupSummary> {
  return writeWhole(path, async (file) => {
    const writer = new BackupWriter(file, origin)
    await writer.write('head', { partitions, createdAt, takenAt: Date.now() })
    const summary = { partitions, sessions: 0, commits: 0 }
    for (const partition of upTo(partitions)) {
      const { sessions, commits } = await copy(partition, writer)
      summary.sessions += sessions
      summary.commits += commits
    }
    return { ...summary, bytes: writer.bytes }
  })
}

/** Ends a partition with its records, and with the state of `scratch`, into which `kept` folds them. */
export async function writeRecords(
  writer: BackupWriter,
  kept: AsyncIterable<KeptRecord>,
  scratch: ScratchTable,
): Promise<Copied> {
  const sizeOf = ({ handle, commit }: KeptRecord): number => handle.length + (commit?.length ?? 0)
  let commits = 0
  for await (const records of inBatches(kept, FRAME_BYTES, sizeOf)) {
    commits += records.filter(({ commit }) => commit).length
    await writer.write('records', { records })
  }
  const { rows, digest } = await scratch.digest('portable')
  await writer.write('state', { rows, digest })
  return { commits, sessions: scratch.sessions }
}

/** Refuses to overwrite a file that is not a backup, in case the path was mistyped. */
export async function checkReplaceable(path: string): Promise<void> {
  const stats = await stat(path).catch(() => undefined)
  if (!stats || (stats.isFile() && (stats.size === 0 || (await formatOf(path)) !== undefined))) return
  throw new ToolError(`${path} exists and is not a Sojourn backup: choose another name`)
}

/** Writes atomically: `path` keeps its old contents until the new ones are complete and synced to disk. */
async function writeWhole<T>(path: string, fill: (file: FileHandle) => Promise<T>): Promise<T> {
  const partial = `${path}.${randomBytes(4).toString('hex')}.partial`
  const file = await open(partial, 'wx', 0o600)
  return removingAfter(partial, async () => {
    let result: T
    try {
      result = await fill(file)
      await file.sync()
    } finally {
      await file.close()
    }
    await rename(partial, path)
    // Windows cannot sync a folder.
    if (process.platform !== 'win32') {
      const folder = await open(dirname(path))
      await folder.sync().finally(() => folder.close())
    }
    return result
  })
}
