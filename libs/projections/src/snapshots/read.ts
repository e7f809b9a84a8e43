import { CHUNK, hashOf, MANIFEST, type Manifest } from '#codec'
import { OffsetOutOfRange, type Reader, type Topic } from '#log'
import { scan, type Topics } from '../session-log.js'
import { Digest } from './digest.js'

export class SnapshotInvalid extends Error {
  override readonly name = 'SnapshotInvalid'
}

/** The partition's snapshots, by rising offset. Any of them may still turn out not to verify. */
export async function listSnapshots({ manifests }: Topics, partition: number): Promise<Manifest[]> {
  const found = new Map<string, Manifest>()
  for await (const { key, value } of scan(manifests, partition)) {
    // The records of erasures have a key.
    const manifest = key === null && MANIFEST.decode(value)
    if (manifest) found.set(manifest.snapshotId, manifest)
  }
  return [...found.values()].sort((a, b) => a.next - b.next || a.at - b.at)
}

/** Yields the rows a chunk at a time. Trust them only once the generator has ended without `SnapshotInvalid`. */
export async function* readSnapshot(
  { snapshots }: Topics,
  partition: number,
  manifest: Manifest,
): AsyncGenerator<Buffer[]> {
  const digest = new Digest()
  let chunks = 0
  for await (const { value } of scan(snapshots, partition, manifest.chunksFrom, manifest.chunksUntil)) {
    const chunk = CHUNK.decode(value)
    // The range may also hold duplicates, and the chunks of another scavenger's snapshot.
    if (chunk?.snapshotId !== manifest.snapshotId || chunk.index !== chunks) continue
    chunks++
    for (const row of chunk.rows) digest.add(row)
    yield chunk.rows
  }
  if (chunks !== manifest.chunks)
    throw new SnapshotInvalid(`it has ${chunks} of its ${manifest.chunks} chunks`)
  if (!digest.matches(manifest)) throw new SnapshotInvalid('its rows do not match its digest')
}

/** Reads a snapshot back, and throws `SnapshotInvalid` unless it is whole and belongs to this log. */
export async function verifySnapshot(topics: Topics, partition: number, manifest: Manifest): Promise<void> {
  const reader = topics.events.reader()
  try {
    const fault = await mismatch(topics.events, reader, partition, manifest)
    if (fault) throw new SnapshotInvalid(fault.why)
  } finally {
    await reader.close()
  }
  for await (const rows of readSnapshot(topics, partition, manifest)) void rows
}

export interface Mismatch {
  /** `trimmed` is ordinary. A log that is `shorter` may be a deposed leader's view of it. One with `other` records is not. */
  kind: 'trimmed' | 'shorter' | 'other'
  why: string
}

/**
 * Explains why the log does not continue from a position, or returns undefined if it does. Reading the last record
 * again catches a topic that was truncated, trimmed too far or created anew, even if it has since grown back.
 */
export async function mismatch(
  events: Topic,
  reader: Reader,
  partition: number,
  { next, lastHash }: { next: number; lastHash: string },
): Promise<Mismatch | undefined> {
  const { start, end } = await events.range(partition)
  if (start > Math.max(next - 1, 0))
    return {
      kind: 'trimmed',
      why: `the log has been trimmed to offset ${start}, and this goes on from ${next}`,
    }
  if (next > end)
    return { kind: 'shorter', why: `the log ends at offset ${end}, and this goes on from ${next}` }
  if (next === 0) return undefined
  try {
    const [record] = (await reader.read(partition, next - 1)).records
    if (!record) throw new Error(`the log gave no record at offset ${next - 1}`)
    return record.offset === next - 1 && hashOf(record) === lastHash
      ? undefined
      : { kind: 'other', why: `the log has another record at offset ${next - 1}` }
  } catch (error) {
    if (error instanceof OffsetOutOfRange)
      return { kind: 'shorter', why: `the log has no offset ${next - 1}` }
    throw error
  }
}
