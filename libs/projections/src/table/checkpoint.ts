import { CHECKPOINTS, sortable, TABLE_VERSION, under } from './keys.js'
import type { Batch, Snapshot, Store } from './store.js'

/** How far a partition has been folded. */
export interface Position {
  /** The offset to fold next. */
  next: number
  /** Of the record before it, to find out later whether the log is still the same one. */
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
}

type Stored = Omit<Checkpoint, 'counts'> & { version: number; counts: [string, Counts][] }

export const START: Position = { next: 0, lastHash: '', horizon: -1, logBytes: 0 }

/**
 * Each batch deletes its predecessor's checkpoint and writes its own. When LevelDB recovers a damaged journal
 * it drops batches silently, and keeps later ones; that leaves two checkpoints, and so is found out.
 */
export function writeCheckpoint(batch: Batch, checkpoint: Checkpoint): void {
  const stored: Stored = { ...checkpoint, version: TABLE_VERSION, counts: [...checkpoint.counts] }
  batch.delete(CHECKPOINTS + sortable(checkpoint.serial - 1))
  batch.put(CHECKPOINTS + sortable(checkpoint.serial), Buffer.from(JSON.stringify(stored)))
}

/** Gives undefined for a table that is new, or whose loading was cut short. */
export async function readCheckpoint(store: Store, snapshot?: Snapshot): Promise<Checkpoint | undefined> {
  const found: Stored[] = []
  for await (const [, value] of store.entries(under(CHECKPOINTS), { snapshot }))
    found.push(JSON.parse(value.toString()) as Stored)
  if (!found[0]) return undefined
  if (found.length > 1) throw store.failure('some of its writes are missing')
  const { version, counts, ...checkpoint } = found[0]
  if (version !== TABLE_VERSION) throw store.failure(`it is of version ${version}, not ${TABLE_VERSION}`)
  return { ...checkpoint, counts: new Map(counts) }
}
