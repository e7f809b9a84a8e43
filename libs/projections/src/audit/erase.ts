import { commitRecord, decodeCommit, decodeRow, encodeRow, storedEntries } from '#codec'
import { covers, eraseCommit, eraseSession, type Erasure } from '#domain'
import { runKey } from './audit-index.js'
import { byPrincipal, INDEXES, principalsIn } from './audit-keys.js'
import type { AuditStore } from './audit-store.js'
import { readBase, writeBase } from './bases.js'
import { entryIn, slotAt, writeSlots, type Slot } from './blocks.js'
import { largeValueKeys, offsetAt } from './large-values.js'

export type ErasedSpan = Pick<Erasure, 'application' | 'handle' | 'from' | 'through'>

/** Commits to erase per write. Reading them is synchronous, and blocks other work. */
const STEP_COMMITS = 64

/** Removes the principal and values from a session's commits and base. Skips what is already erased. */
export async function rewriteErased(auditStore: AuditStore, session: ErasedSpan): Promise<void> {
  const { store } = auditStore
  const offsets: number[] = []
  for await (const { offset } of auditStore.search(session, 0, Infinity)[0]!)
    if (covers(session, offset)) offsets.push(offset)
  // Newest first, since a commit may refer to a large value in an earlier one.
  while (offsets.length > 0) {
    await eraseCommits(auditStore, offsets.splice(-STEP_COMMITS))
    await new Promise((resolve) => setImmediate(resolve))
  }

  // Erase the base last, because pruning may have folded commits into it meanwhile.
  await auditStore.rewrite(() => {
    const stored = readBase(store, session.handle)
    if (stored?.application !== session.application || !covers(session, stored.offset)) return undefined
    const base = eraseSession(stored)
    if (encodeRow(base).equals(encodeRow(stored))) return undefined
    return (batch) => {
      for (const key of writeBase(batch, base, stored)) batch.purge(key)
    }
  })
  // Earlier commits of the session may have been pruned, but stay in LevelDB's files until a compaction.
  store.purgeDiscarded(INDEXES)
}

function eraseCommits(auditStore: AuditStore, offsets: number[]): Promise<void> {
  const { store } = auditStore
  return auditStore.rewrite(() => {
    const slots = new Map<number, Slot>()
    const keys: string[] = []
    for (const slot of offsets.flatMap((offset) => slotAt(store, offset) ?? [])) {
      const { offset } = slot
      const entry = entryIn(store, slot)
      const { handle, state } = entry
      const commit = decodeCommit(entry.record)!
      const bytes = storedEntries.encode({
        ...entry,
        record: commitRecord(handle, eraseCommit(commit)).value!,
        principal: null,
        attributes: [],
        notes: [],
        state: state && encodeRow(eraseSession(decodeRow(state))),
      })
      if (bytes.equals(storedEntries.encode(entry))) continue
      slots.set(offset, { ...slot, bytes })
      keys.push(...largeValueKeys(handle, commit).filter((key) => offsetAt(store, key) === offset))
      for (const principal of slot.endsRun ? principalsIn(commit, entry.principal) : [])
        keys.push(runKey(byPrincipal(commit.application, principal), commit.at, offset))
    }
    if (slots.size === 0) return undefined

    return (batch) => {
      writeSlots(store, batch, slots, (key) => batch.purge(key))
      for (const key of keys) {
        batch.delete(key)
        batch.purge(key)
      }
    }
  })
}
