import { CHECKPOINTS, ORIGIN, sortable, TABLE_VERSION, under } from './keys.js'
import type { Holding } from './lease-holders.js'
import type { WriteBatch, Snapshot, Store } from './store.js'

/** How far a partition has been folded. */
export interface Position {
  /** The offset to fold next. */
  next: number
  /** The hash of the record before `next`, to find out later whether the log is still the same one. */
  lastHash: string
  horizon: number
  /** Bytes in all the records before `next`. */
  logBytes: number
}

/** An application's sessions that have not ended, and those of them that are passivated. */
export interface Counts {
  live: number
  passivated: number
}

export interface Checkpoint extends Position {
  /** Counts the batches that have been written. */
  serial: number
  counts: Map<string, Counts>
  /** Whether the table has the indexes that only a scavenger reads. */
  isSwept?: boolean
  /** The erasures that are listed below this offset of the manifests topic have been applied to the table. */
  erasedUntil?: number
  /** From this offset on the log holds only barriers. */
  quietFrom?: number
  /** Spares a restart the wait for leases that it knows nothing of. */
  holders?: Holding[]
}

type Stored = Omit<Checkpoint, 'counts'> & { version: number; counts: [string, Counts][] }

/** Another release wrote the table. Nothing is wrong, but it has to be rebuilt. */
export class TableOutdated extends Error {
  override readonly name = 'TableOutdated'
}

export const START: Position = { next: 0, lastHash: '', horizon: -1, logBytes: 0 }

/**
 * Each batch deletes the previous batch's marker and writes its own. When LevelDB recovers a damaged write-ahead log,
 * it silently drops some batches and keeps later ones. That leaves two markers, or no `ORIGIN` key, which
 * `readCheckpoint` detects.
 */
export function writeBatchMarker(batch: WriteBatch, serial: number, checkpoint?: Buffer): void {
  if (serial === 1) batch.put(ORIGIN)
  else batch.delete(CHECKPOINTS + sortable(serial - 1))
  batch.put(CHECKPOINTS + sortable(serial), checkpoint)
}

export function writeCheckpoint(batch: WriteBatch, checkpoint: Checkpoint): void {
  const stored: Stored = { ...checkpoint, version: TABLE_VERSION, counts: [...checkpoint.counts] }
  writeBatchMarker(batch, checkpoint.serial, Buffer.from(JSON.stringify(stored)))
}

/** Returns undefined for a table that is new, or whose loading was interrupted. */
export async function readCheckpoint(store: Store, snapshot?: Snapshot): Promise<Checkpoint | undefined> {
  const markers: Buffer[] = []
  for await (const [, value] of store.entries(under(CHECKPOINTS), { snapshot })) markers.push(value)
  if (!markers[0]) return undefined
  if (markers.length > 1 || !store.get(ORIGIN)) throw store.failure('some of its writes are missing')
  if (markers[0].length === 0) return undefined
  const { version, counts, ...checkpoint } = JSON.parse(markers[0].toString()) as Stored
  if (version !== TABLE_VERSION) throw new TableOutdated(`it is of version ${version}, not ${TABLE_VERSION}`)
  return { ...checkpoint, counts: new Map(counts) }
}
