// Reads the tables in the folder of a process that is not running.
import { existsSync } from 'node:fs'
import { readdir, readFile, rename, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { decodeRow, type Layout } from '#codec'
import type { Session } from '#domain'
import type { Disk } from './sessions/disk.js'
import { ROWS, under } from './sessions/keys.js'
import { Store } from './sessions/store.js'

/** The log that a folder's tables were folded from. `place` says where that was, for messages. */
export interface FolderLog extends Pick<
  Layout,
  'logId' | 'partitions' | 'createdAt' | 'restored' | 'generation'
> {
  place: string
}

const FILE = 'log.json'

/** Undefined for a folder that is new, or that only a release without this file has used. */
export async function readFolderLog(folder: string): Promise<FolderLog | undefined> {
  const path = join(folder, FILE)
  return existsSync(path) ? (JSON.parse(await readFile(path, 'utf8')) as FolderLog) : undefined
}

export async function writeFolderLog(folder: string, log: FolderLog): Promise<void> {
  const { logId, generation, partitions, createdAt, restored, place } = log
  const path = join(folder, FILE)
  const text = JSON.stringify({ logId, generation, partitions, createdAt, restored, place })
  await writeFile(`${path}.partial`, text, { flush: true })
  await rename(`${path}.partial`, path)
}

/** The folder of each table, which is its kind and the partition's number. */
export async function tablesIn(folder: string): Promise<string[]> {
  return existsSync(folder) ? (await readdir(folder)).filter((name) => /^[a-z-]+-\d+$/.test(name)) : []
}

export async function withStore<T>(
  disk: Disk,
  table: string,
  work: (store: Store) => Promise<T>,
): Promise<T> {
  // The operation that finds damage also throws.
  const store = new Store(await disk.open(table), () => {})
  try {
    return await work(store)
  } finally {
    await store.close()
  }
}

export async function* sessionsIn(store: Store, prefix = ROWS): AsyncGenerator<Session> {
  for await (const [, row] of store.entries(under(prefix))) yield decodeRow(row)
}
