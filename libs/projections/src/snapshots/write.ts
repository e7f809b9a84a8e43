import { randomUUID } from 'node:crypto'
import { inBatches } from '#async'
import { CHUNK, MANIFEST, type Manifest } from '#codec'
import type { Topics } from '../session-log.js'
import type { Position } from '../sessions/checkpoint.js'
import { ROWS, under } from '../sessions/keys.js'
import type { SessionTable } from '../sessions/session-table.js'
import { Digest } from './digest.js'
import { verifySnapshot } from './read.js'

const CHUNK_BYTES = 256 * 1024

export type Floors = Pick<Manifest, 'chunksFrom' | 'manifestsFrom'>

export interface SnapshotOptions {
  /** Waits until the table holds every write that was acknowledged before the call, and returns the table. */
  caughtUp(): Promise<SessionTable>
  now(): number
  signal?: AbortSignal
}

/**
 * Writes a snapshot of the partition's table at one offset, while the fold continues. The end offsets of the snapshots
 * and manifests topics (the floors) are read before catching up. Any snapshot of a later offset is written after that,
 * and so lies wholly above the floors. Trimming up to them is therefore safe, however two scavengers interleave.
 */
export async function takeSnapshot(
  topics: Topics,
  partition: number,
  options: SnapshotOptions,
): Promise<Manifest> {
  const floors = {
    chunksFrom: await topics.snapshots.end(partition),
    manifestsFrom: await topics.manifests.end(partition),
  }
  const table = await options.caughtUp()
  // A trim to this snapshot drops the erasures listed below `manifestsFrom`, so its rows must already be masked.
  await table.erasures?.refresh()
  await table.removeErased()
  return table.readAtCheckpoint(({ next, lastHash, horizon, logBytes }, snapshot) => {
    async function* rows(): AsyncGenerator<Buffer> {
      for await (const page of table.store.pages(under(ROWS), { snapshot })) {
        options.signal?.throwIfAborted()
        for (const [, row] of page) yield row
      }
    }
    return writeSnapshot(
      topics,
      partition,
      { next, lastHash, horizon, logBytes, at: options.now(), ...floors },
      rows(),
    )
  })
}

/** Keeps one chunk in memory at a time. Readers ignore the chunks until the manifest is in the log. */
export async function writeSnapshot(
  topics: Topics,
  partition: number,
  of: Position & Floors & { at: number },
  rows: AsyncIterable<Buffer>,
): Promise<Manifest> {
  const snapshotId = randomUUID()
  const sum = new Digest()
  let chunks = 0
  let chunksUntil = of.chunksFrom
  for await (const chunk of inBatches(rows, CHUNK_BYTES, (row) => row.length)) {
    for (const row of chunk) sum.add(row)
    const value = CHUNK.encode({ snapshotId, index: chunks++, rows: chunk })
    chunksUntil = 1 + (await topics.snapshots.append(partition, [{ key: null, value }]))
  }
  const manifest = {
    ...of,
    snapshotId,
    rows: sum.rows,
    bytes: sum.bytes,
    digest: sum.digest,
    chunks,
    chunksUntil,
  }
  await topics.manifests.append(partition, [{ key: null, value: MANIFEST.encode(manifest) }])
  return manifest
}

/**
 * Makes a snapshot the base of every replay, and removes what is before it. The last record that it covers
 * stays, since that is how a snapshot is known to belong to the log.
 */
export async function trimTo(topics: Topics, partition: number, base: Manifest): Promise<void> {
  await verifySnapshot(topics, partition, base)
  // Trim the events first: once they are gone, no older snapshot verifies, so no reader still needs its chunks.
  if (base.next > 1) await topics.events.trim(partition, base.next - 1)
  if (base.chunksFrom > 0) await topics.snapshots.trim(partition, base.chunksFrom)
  if (base.manifestsFrom > 0) await topics.manifests.trim(partition, base.manifestsFrom)
}
