// A base is a session's state before the first of its commits that an audit store holds.
import { decodeRow, encodeRow } from '#codec'
import type { Session } from '#domain'
import type { WriteBatch, Store } from '../sessions/store.js'
import { BASES, basesByPrincipal } from './audit-keys.js'

export function readBase(store: Store, handle: string): Session | undefined {
  const row = store.get(BASES + handle)
  return row && decodeRow(row)
}

/** Replaces the `stored` base, and returns the old base's keys. For an ended session it only deletes. */
export function writeBase(batch: WriteBatch, base: Session, stored?: Session): string[] {
  const replaced = stored ? [BASES + stored.handle, ...indexKeysOf(stored)] : []
  for (const key of replaced) batch.delete(key)
  if (base.ended) return replaced
  batch.put(BASES + base.handle, encodeRow(base))
  for (const key of indexKeysOf(base)) batch.put(key)
  return replaced
}

function indexKeysOf({ application, principal, handle }: Session): string[] {
  return principal === null ? [] : [basesByPrincipal(application, principal) + handle]
}
