import type { WriteBatch, Store } from '../sessions/store.js'
import { RETAINED } from './audit-keys.js'

/** How far back an audit store goes. */
export interface Retained {
  /** The store holds every commit from this offset on. */
  offset: number
  /** The store can reconstruct every state from this time on. */
  at: number
  /** The offset of the snapshot that the store started from. It never saw the commits below that. */
  startedAt: number
  /** For each application and event type, the offset of the last dropped commit with such an event. */
  dropped: [application: string, offsets: Record<string, number>][]
}

export function readRetained(store: Store): Retained {
  const stored = store.get(RETAINED)
  return stored
    ? (JSON.parse(stored.toString()) as Retained)
    : { offset: 0, at: 0, startedAt: 0, dropped: [] }
}

export function writeRetained(batch: WriteBatch, retained: Retained): void {
  batch.put(RETAINED, Buffer.from(JSON.stringify(retained)))
}

export function lastDropped(
  { startedAt, dropped }: Retained,
  application: string,
  types?: readonly string[],
): number {
  const offsets = dropped.find(([name]) => name === application)?.[1] ?? {}
  return Math.max(startedAt - 1, ...(types ?? Object.keys(offsets)).map((type) => offsets[type] ?? -1))
}
