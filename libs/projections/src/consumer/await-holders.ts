import { decodeEntry } from '#codec'
import type { Reader } from '#log'
import { holderOf } from '../sessions/lease-holders.js'
import type { SessionTable } from '../sessions/session-table.js'

/**
 * Waits until every lease holder has the commit at this offset, since a handler may read the session next. A consumer's
 * fold stands still while it delivers, so this reads ahead of the fold for the confirmations.
 */
export async function awaitHolders(
  { holders, next }: SessionTable,
  offset: number,
  read: (from: number) => ReturnType<Reader['read']>,
): Promise<void> {
  const lacking = holders.lacking(offset)
  const msLeft = holders.msUntilLapsed(lacking)
  const awaited = new Set(lacking.map(({ holder }) => holder))
  while (awaited.size > 0 && msLeft() > 0) {
    for (const record of (await read(next)).records) {
      next = record.offset + 1
      const entry = decodeEntry(record)
      if (entry.kind === 'barrier' && (entry.basis > offset || entry.leaseMs === 0))
        awaited.delete(holderOf(entry.commitId))
      if (awaited.size === 0) return
    }
  }
}
