import { randomBytes } from 'node:crypto'
import { open, rename, stat, type FileHandle } from 'node:fs/promises'
import { dirname } from 'node:path'
import { inBatches } from '#async'
import { decodeRow, encodeRow } from '#codec'
import { maskBase, readSnapshot, upTo, type Outcome } from '#projections'
import type { Settings } from '#settings'
import { BackupWriter, formatOf, type KeptRecord } from './backup-file.js'
import { withExistingLog } from './existing-log.js'
import { Extent } from './extent.js'
import { Pass } from './pass.js'
import { removingAfter } from './temporary.js'
import { ToolError, type ToolContext, type Surroundings } from './tool.js'

export interface BackupSummary {
  partitions: number
  /** How many sessions had not ended. */
  sessions: number
  commits: number
  bytes: number
}

const FRAME_BYTES = 256 * 1024

/** Copies each partition's base snapshot and the records that applied. Values stay sealed, so it needs no keys. */
export async function backup(
  settings: Settings,
  path: string,
  surroundings: Surroundings,
): Promise<BackupSummary> {
  await checkReplaceable(path)
  return withExistingLog(settings, surroundings, (reading) =>
    writeWhole(path, async (file) => {
      const { partitions, createdAt } = reading.source
      const writer = new BackupWriter(file)
      await writer.write('head', { partitions, createdAt, takenAt: Date.now() })
      const extent = await Extent.of(reading, 'backing up')
      const summary = { partitions, sessions: 0, commits: 0 }
      for (const partition of upTo(partitions)) {
        const { sessions, commits } = await copy(partition, reading, extent, writer)
        summary.sessions += sessions
        summary.commits += commits
      }
      return { ...summary, bytes: writer.bytes }
    }),
  )
}

function copy(
  partition: number,
  reading: ToolContext,
  extent: Extent,
  writer: BackupWriter,
): Promise<{ sessions: number; commits: number }> {
  return Pass.over(partition, { ...reading, kind: 'bare', extent }, async (pass) => {
    if (pass.base) {
      await writer.write('base', { at: pass.base.at })
      for await (const rows of readSnapshot(reading.source, partition, pass.base))
        await writer.write('rows', {
          rows: rows.map((row) => encodeRow(maskBase(pass.erasures, decodeRow(row)))),
        })
    }

    // Reads far enough to include the end of any session erased during this backup, or it would be left live and empty.
    const end = pass.erasures
      .since(0)
      .reduce((last, { erasure }) => Math.max(last, erasure.through + 1), extent.range(partition).end)
    let commits = 0
    for await (const records of inBatches(kept(pass.until(end)), FRAME_BYTES, sizeOf)) {
      commits += records.filter(({ commit }) => commit).length
      await writer.write('records', { records })
    }

    const { rows, digest } = await pass.scratch.digest('portable')
    await writer.write('state', { rows, digest })
    return { commits, sessions: pass.scratch.sessions }
  })
}

async function* kept(outcomes: AsyncIterable<Outcome>): AsyncGenerator<KeptRecord> {
  for await (const outcome of outcomes) {
    // A copy, since the record is a view that would keep its whole batch in memory.
    if (outcome.kind === 'applied')
      yield { handle: outcome.after.handle, commit: Buffer.from(outcome.record.value!) }
    if (outcome.kind === 'tombstone' && outcome.forgot) yield { handle: outcome.handle, commit: null }
  }
}

const sizeOf = ({ handle, commit }: KeptRecord): number => handle.length + (commit?.length ?? 0)

/** Refuses to overwrite a file that is not a backup, in case the path was mistyped. */
async function checkReplaceable(path: string): Promise<void> {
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
