import { rmSync } from 'node:fs'
import { mkdtemp } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { messageOf } from '#async'
import { isDiskFull } from '#log'
import { openDisk, type Disk } from '#projections'
import { ToolError } from './tool.js'

/** Removes a file or folder when the work ends, also if the process exits in the middle of it. */
export async function removingAfter<T>(path: string, work: () => Promise<T>): Promise<T> {
  // Retries, because LevelDB may still be adding files when the process exits.
  const remove = (): void => rmSync(path, { recursive: true, force: true, maxRetries: 5 })
  process.once('exit', remove)
  try {
    return await work()
  } finally {
    process.off('exit', remove)
    remove()
  }
}

/** Runs `work` with a temporary folder for tables, which only this OS user can read and no node uses. */
export async function withTemporaryDisk<T>(work: (disk: Disk, folder: string) => Promise<T>): Promise<T> {
  const folder = await mkdtemp(join(tmpdir(), 'sojourn-'))
  return removingAfter(folder, async () => {
    const disk = await openDisk(folder)
    try {
      return await work(disk, folder)
    } catch (cause) {
      if (!isDiskFull(cause) || !messageOf(cause).includes(folder)) throw cause
      throw new ToolError(`${tmpdir()} has too little space: point TMPDIR at a larger disk`, { cause })
    } finally {
      await disk.close()
    }
  })
}
