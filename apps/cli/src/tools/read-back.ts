import { hashOf } from '#codec'
import type { LogRecord } from '#log'
import { scan, upTo, type SessionLog } from '#projections'
import { Extent } from './extent.js'
import { Pass, type PassOptions } from './pass.js'
import type { ToolContext } from './tool.js'

const REPORT_RECORDS = 1000

/**
 * Throws unless a node would fold the copy to the same state as the original. Normally it compares the records. If a
 * retried append has left duplicates, the offsets differ, so it folds both logs and compares the results.
 */
export async function readBack(original: SessionLog, reading: ToolContext): Promise<void> {
  const copy = reading.source
  const extent = await Extent.of(reading, 'reading it back')

  for (const partition of upTo(copy.partitions)) {
    const reached = (offset: number): void => extent.reached(partition, offset)
    const [meant, found] = [await original.events.range(partition), extent.range(partition)]
    const fold = (options: Pick<PassOptions, 'source' | 'extent'>, end: number): Promise<string> =>
      Pass.over(partition, { ...reading, ...options, kind: 'following' }, async (pass) => {
        for await (const outcome of pass.until(end)) void outcome
        return (await pass.scratch.digest('portable')).digest
      })

    const isSame =
      meant.end === found.end
        ? await areEqual(scan(original.events, partition), scan(copy.events, partition), reached)
        : (await fold({ source: copy, extent }, found.end)) === (await fold({ source: original }, meant.end))
    if (!isSame) throw new Error(`partition ${partition} does not read back as it was written`)
    reached(found.end)
  }
}

async function areEqual(
  meant: AsyncIterable<LogRecord>,
  found: AsyncGenerator<LogRecord>,
  reached: (offset: number) => void,
): Promise<boolean> {
  try {
    for await (const record of meant) {
      const twin = await found.next()
      if (twin.done || twin.value.offset !== record.offset || !isSameRecord(twin.value, record)) return false
      if (record.offset % REPORT_RECORDS === 0) reached(record.offset)
    }
    return true
  } finally {
    await found.return(undefined)
  }
}

/** Hashes a record with no key or value, to cover a tombstone's header. Hashing every record would be slow. */
function isSameRecord(a: LogRecord, b: LogRecord): boolean {
  if (!a.key || !a.value || !b.key || !b.value) return hashOf(a) === hashOf(b)
  return a.key.equals(b.key) && a.value.equals(b.value)
}
