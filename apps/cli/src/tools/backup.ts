import { decodeRow, encodeRow } from '#codec'
import { maskBase, readSnapshot, upTo, type Outcome } from '#projections'
import type { Settings } from '#settings'
import type { BackupWriter, KeptRecord } from './backup-file.js'
import {
  checkReplaceable,
  writeBackup,
  writeRecords,
  type BackupSummary,
  type Copied,
} from './backup-writing.js'
import { withExistingLog } from './existing-log.js'
import { Extent } from './extent.js'
import { Pass } from './pass.js'
import type { ToolContext, Surroundings } from './tool.js'

/** Copies each partition's base snapshot and the records that applied. Values stay sealed, so it needs no keys. */
export async function backup(
  settings: Settings,
  path: string,
  surroundings: Surroundings,
): Promise<BackupSummary> {
  await checkReplaceable(path)
  return withExistingLog(settings, surroundings, async (reading) => {
    const { source } = reading
    const extent = await Extent.of(reading, 'backing up')
    const next = upTo(source.partitions).map((partition) => extent.range(partition).end)
    return writeBackup(path, { ...source, next }, (partition, writer) =>
      copy(partition, reading, extent, writer),
    )
  })
}

function copy(
  partition: number,
  reading: ToolContext,
  extent: Extent,
  writer: BackupWriter,
): Promise<Copied> {
  return Pass.over(partition, { ...reading, kind: 'following', extent }, async (pass) => {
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
    return writeRecords(writer, kept(pass.until(end)), pass.scratch)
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
