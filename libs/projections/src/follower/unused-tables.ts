import { messageOf, sleep } from '#async'
import { ErasureList } from '../erasure/erasure-list.js'
import { LIST_POLL_MS } from '../erasure/table-eraser.js'
import type { Resources } from '../resources.js'
import { cleanupDelayMs } from '../retention.js'
import { upTo } from '../session-log.js'
import { tableFolder } from './table-loader.js'

/** Longer than a rolling restart, after which a partition is often assigned back and its table can be reused. */
const MAX_DELAY_MS = 600_000

/**
 * Deletes the tables of partitions that this process no longer follows, since nothing else would remove their old
 * values. It does so after a delay, or at the next poll if the partition has erasures. Do not open any of these tables
 * until the returned promise has settled. Aborting `signal` makes it return early.
 */
export async function eraseUnusedTables(
  { source, disk, settings, logger }: Resources,
  name: string,
  used: readonly number[],
  signal: AbortSignal,
): Promise<void> {
  const unused = new Set(upTo(source.partitions).filter((partition) => !used.includes(partition)))
  const lists = upTo(source.partitions).map((partition) => new ErasureList(source.manifests, partition))
  for (let leftMs = Math.min(cleanupDelayMs(settings), MAX_DELAY_MS); unused.size > 0 && !signal.aborted;) {
    await sleep(Math.min(leftMs, LIST_POLL_MS), signal)
    leftMs -= LIST_POLL_MS
    for (const partition of unused) {
      const isDue = leftMs <= 0 || (!signal.aborted && (await hasErasures(lists[partition]!)))
      if (!isDue || signal.aborted) continue
      unused.delete(partition)
      await disk.erase(tableFolder(name, partition)).catch((error: unknown) => {
        logger.warn({ projection: name, partition, cause: messageOf(error) }, 'cannot erase an unused table')
      })
    }
  }
}

async function hasErasures(list: ErasureList): Promise<boolean> {
  // The next poll retries.
  await list.refresh().catch(() => {})
  return list.since(0).length > 0
}
