// When the commits that a clock far ahead has dated really happened, as far as their neighbours in the log tell.
import { decodeCommit } from '#codec'
import type { Store } from '../sessions/store.js'
import type { Ref } from './audit-index.js'
import type { AuditStore } from './audit-store.js'
import { entryIn, slotsBetween } from './blocks.js'

/** Gives each commit that is dated `future` or later the time of the next that is not, or else just after the last. */
export async function redate(
  auditStore: AuditStore,
  application: string,
  refs: Ref[],
  future: number,
): Promise<void> {
  let dated = { offset: -1, at: 0 }
  for (const ref of refs.filter(({ at }) => at >= future)) {
    if (ref.offset > dated.offset) dated = await nextDated(auditStore.store, ref.offset, future)
    if (dated.at === Infinity) dated.at = (await lastDatedAt(auditStore, application, future)) + 1
    ref.at = dated.at
  }
}

async function lastDatedAt(auditStore: AuditStore, application: string, future: number): Promise<number> {
  for await (const { at } of auditStore.search({ application }, 0, future, 'newest')[0]!) return at
  return 0
}

/** The first commit from this offset on that is dated before `future`. */
export async function nextDated(
  store: Store,
  from: number,
  future: number,
): Promise<{ offset: number; at: number }> {
  for await (const slot of slotsBetween(store, from, Infinity)) {
    const { at } = decodeCommit(entryIn(store, slot).record)!
    if (at < future) return { offset: slot.offset, at }
  }
  return { offset: Infinity, at: Infinity }
}
