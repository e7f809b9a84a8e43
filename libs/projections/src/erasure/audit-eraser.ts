import { sleep } from '#async'
import type { AuditStore } from '../audit/audit-store.js'
import type { ErasureList } from './erasure-list.js'

const CHECK_MS = 1000

/**
 * Erases each listed session from an audit store, until `signal` aborts. The sessions' follower keeps the list up to
 * date. If the store has not reached a session's last commit yet, the remaining commits may come from a fold that did
 * not know of the erasure. So the session is erased a second time once the store has them all.
 */
export async function keepErased(
  auditStore: AuditStore,
  erasures: ErasureList,
  signal: AbortSignal,
): Promise<void> {
  const begun = new WeakSet<object>()
  const finished = new WeakSet<object>()
  for (; !signal.aborted; await sleep(CHECK_MS, signal)) {
    const { next } = erasures
    const due = erasures.since(auditStore.erasedUntil)
    for (const listed of due) {
      const hasReachedEnd = auditStore.position.next > listed.erasure.through
      if (signal.aborted) return
      if ((hasReachedEnd ? finished : begun).has(listed)) continue
      await auditStore.erase(listed.erasure)
      ;(hasReachedEnd ? finished : begun).add(listed)
    }
    auditStore.erasedUntil = due.find((listed) => !finished.has(listed))?.listedAt ?? next
  }
}
