import { sleep } from '#async'
import { decodeCommit } from '#codec'
import { evolve, isErased, MISDATED_MS, type Session } from '#domain'
import type { Topics } from '../session-log.js'
import { weigh } from '../sessions/cache.js'
import type { WriteBatch } from '../sessions/store.js'
import { runKey } from './audit-index.js'
import { BASES, principalsIn, sessionIndexes, sharedBits, sharedIndex, typesIn } from './audit-keys.js'
import type { AuditStore } from './audit-store.js'
import { readBase, writeBase } from './bases.js'
import { entryIn, slotsBetween, writeSlots } from './blocks.js'
import { nextDated } from './misdated.js'
import { writeRetained } from './retained.js'
import { largeValueKeys, offsetAt } from './large-values.js'
import { dropTraces, writeTraces } from './traces.js'

const PRUNE_MS = 10_000
const STEP_COMMITS = 2000
const STEP_BYTES = 8 * 1024 * 1024

/** Prunes at intervals until `signal` aborts. */
export async function keepPruned(
  auditStore: AuditStore,
  options: { source: Topics; partition: number; cutoff(): number; now(): number },
  signal: AbortSignal,
): Promise<void> {
  let logStart = 0
  const learnStart = async (): Promise<void> => {
    logStart = (await options.source.events.range(options.partition)).start
  }
  for (let tidyUntil = 0; !signal.aborted;) {
    if (await prune(auditStore, options.cutoff(), logStart, options.now() + MISDATED_MS)) continue
    if (logStart > tidyUntil) await dropTraces(auditStore, (tidyUntil = logStart))
    // Not awaited, since an unreachable log must not block pruning or a stop. The next iteration retries.
    if (auditStore.retained.offset > logStart) learnStart().catch(() => {})
    await sleep(PRUNE_MS, signal)
  }
}

/**
 * Folds commits older than `cutoff` into their sessions' bases, so that every later state can still be replayed.
 * Commits from offset `logStart` on leave traces (see `traces.ts`). A commit that is dated `future` or later counts as
 * no newer than the next one that is not. Does one batch, and returns whether more remain.
 */
export async function prune(
  auditStore: AuditStore,
  cutoff: number,
  logStart: number,
  future = Infinity,
): Promise<boolean> {
  const { store } = auditStore
  let hasMore = false
  await auditStore.rewrite(async () => {
    const { retained } = auditStore
    const from = retained.offset
    const dropped = new Map(retained.dropped)
    const drop = (application: string, type: string, offset: number): void => {
      if (!dropped.has(application)) dropped.set(application, {})
      dropped.get(application)![type] = offset
    }
    const traces: ((batch: WriteBatch) => void)[] = []
    const bases = new Map<string, { stored?: Session; base: Session }>()
    const slots = new Map<number, undefined>()
    const keys: string[] = []
    let bytes = 0
    let dated = { offset: -1, at: 0 }

    for await (const slot of slotsBetween(store, retained.offset, Infinity)) {
      const { offset } = slot
      const { handle, record, principal } = entryIn(store, slot)
      const commit = decodeCommit(record)!
      const { application, at } = commit
      if (at >= future && offset > dated.offset) dated = await nextDated(store, offset, future)
      if ((at >= future ? dated.at : at) >= cutoff) break
      if ((hasMore = slots.size === STEP_COMMITS || bytes > STEP_BYTES)) break
      slots.set(offset, undefined)
      bytes += record.length
      retained.offset = offset + 1

      const known = bases.get(handle)
      const stored = known || commit.seq === 1 ? known?.stored : readBase(store, handle)
      const before = commit.seq === 1 ? undefined : (known?.base ?? stored)
      const base = evolve(before, handle, commit, offset, false)
      bases.set(handle, { stored, base })
      if (offset >= logStart)
        traces.push((batch) => writeTraces(batch, base, principalsIn(commit, principal), isErased(commit)))

      for (const { events } of commit.steps) for (const { type } of events) drop(application, type, offset)

      keys.push(...largeValueKeys(handle, commit).filter((key) => offsetAt(store, key) === offset))
      if (!slot.endsRun) continue
      const indexes = sessionIndexes(application, handle, principalsIn(commit, principal))
      for (const bit of sharedBits(typesIn(commit))) indexes.push(sharedIndex(application, bit))
      keys.push(...indexes.map((index) => runKey(index, at, offset)))
    }
    if (slots.size === 0) return undefined
    for (const { erasure, offset } of auditStore.erasures?.noticesIn(from, retained.offset) ?? [])
      drop(erasure.application, 'erased', offset)

    return (batch) => {
      writeSlots(store, batch, slots, (key, size) => batch.discard(key, size))
      for (const key of keys) {
        batch.delete(key)
        batch.discard(key)
      }
      for (const { stored, base } of bases.values())
        for (const key of writeBase(batch, base, stored))
          batch.discard(key, key.startsWith(BASES) ? weigh(stored!) : 0)
      for (const write of traces) write(batch)
      writeRetained(batch, { ...retained, at: Math.max(cutoff, retained.at), dropped: [...dropped] })
    }
  })
  return hasMore
}
