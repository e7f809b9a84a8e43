import { existsSync } from 'node:fs'
import { mkdir, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import { markCompacted } from './compaction.js'

export type Database = ClassicLevel<string, Buffer>

/** Where a process keeps its tables: one LevelDB each, so that wiping one is deleting a folder. */
export interface Disk {
  /** How long deleted values may stay in a table's files. Absent where tables are temporary or have no files. */
  readonly compactWithinMs?: number
  open(name: string): Promise<Database>
  erase(name: string): Promise<void>
  close(): Promise<void>
}

export class FolderInUse extends Error {
  override readonly name = 'FolderInUse'
}

/** Locks the folder against other processes until the returned `Disk` is closed. */
export async function openDisk(folder: string, compactWithinMs?: number): Promise<Disk> {
  await mkdir(folder, { recursive: true, mode: 0o700 })
  const erase = (name: string): Promise<void> => rm(join(folder, name), { recursive: true, force: true })

  async function open(name: string): Promise<Database> {
    const isNew = !existsSync(join(folder, name))
    const database: Database = new ClassicLevel(join(folder, name), {
      valueEncoding: 'buffer',
      cacheSize: 1024 * 1024,
      writeBufferSize: 2 * 1024 * 1024,
      // Each open file's index is in memory, with an entry for each block.
      blockSize: 16 * 1024,
      maxOpenFiles: 128,
    })
    try {
      await database.open()
      if (isNew) markCompacted(database.location)
      return database
    } catch (error) {
      const { cause } = error as { cause?: Error & { code?: string } }
      if (cause?.code !== 'LEVEL_LOCKED') throw cause ?? error
      throw new FolderInUse(
        `the data folder ${folder} is locked by another process: stop it, or choose another dataDir`,
      )
    }
  }

  // An empty database, held only for its lock, which the system frees however the process ends.
  const lock = await open('lock').catch(async (error: unknown) => {
    if (error instanceof FolderInUse) throw error
    await erase('lock')
    return open('lock')
  })
  return { compactWithinMs, open, erase, close: () => lock.close() }
}
