import { decodeCommit } from '#codec'
import { isErased, showsErasure, type Erasure, type Session } from '#domain'
import type { AuditEntry } from '../audit/audit-entry.js'
import type { AuditStore } from '../audit/audit-store.js'
import { readBase } from '../audit/bases.js'
import { entryIn, slotAt } from '../audit/blocks.js'
import { tracesOfEnds, tracesOfPrincipal } from '../audit/traces.js'

/** One session, from its creation to its end. An id can be used again, so a handle may have had several. */
export interface Incarnation {
  handle: string
  /** None of its commits is below this offset. */
  from: number
  createdAt: number
  /** Everyone who was logged in to it within the history. */
  principals: Set<string | null>
  end?: Pick<Erasure, 'through' | 'seq' | 'version'> & { isErased: boolean }
}

const TYPES = ['created', 'principalChanged', 'invalidated', 'expired'] as const

/** A handle's incarnations as far back as the log goes, oldest first. With `principal`, only that principal's. */
export async function incarnationsOf(
  auditStore: AuditStore,
  application: string,
  handle: string,
  principal?: string,
): Promise<Incarnation[]> {
  const { store, erasures } = auditStore
  const kept = await keptIncarnations(auditStore, application, handle)
  // Read the traces last, because pruning may have replaced commits with traces meanwhile.
  const incarnations: Incarnation[] = []
  let from = 0
  for await (const trace of tracesOfEnds(store, application, handle)) {
    const { offset: through, createdAt, seq, version } = trace
    if (kept.some((each) => each.createdAt === createdAt)) break
    const end = { through, seq, version, isErased: trace.isErased || !!erasures?.covers(handle, through) }
    incarnations.push({ handle, from, createdAt, principals: new Set(), end })
    from = through + 1
  }
  incarnations.push(...kept.map((each) => ({ ...each, from: Math.max(each.from, from) })))
  if (principal === undefined) return incarnations

  for await (const { offset } of tracesOfPrincipal(store, application, principal, handle))
    incarnations.findLast((each) => each.from <= offset)?.principals.add(principal)
  return incarnations.filter(({ principals }) => principals.has(principal))
}

async function keptIncarnations(
  auditStore: AuditStore,
  application: string,
  handle: string,
): Promise<Incarnation[]> {
  const entries: AuditEntry[] = []
  for await (const { offset } of auditStore.search({ application, handle, types: TYPES }, 0, Infinity)[0]!)
    entries.push(auditStore.entryAt(offset))
  // The search is ordered by time, but a later incarnation's writer may have had a slower clock.
  entries.sort((a, b) => a.offset - b.offset)

  // Read the base last, because pruning may have folded commits into it meanwhile.
  const base = readBase(auditStore.store, handle)
  const incarnations: Incarnation[] = []
  if (base?.application === application)
    incarnations.push({ handle, from: 0, createdAt: base.createdAt, principals: new Set([base.principal]) })

  for (const { offset, commit, events } of entries) {
    if (base && offset <= base.offset) continue
    if (commit.seq === 1)
      incarnations.push({ handle, from: offset, createdAt: commit.at, principals: new Set() })
    const each = incarnations.at(-1)
    if (!each) continue
    for (const { event, version } of events) {
      if (event.type === 'principalChanged') each.principals.add(event.principal)
      if ('reason' in event)
        each.end = { through: offset, seq: commit.seq, version, isErased: isErased(commit) }
    }
  }
  return incarnations
}

/** Whether a past state is of an erased session. A restored log has no erasure list, but its commits are marked. */
export function wasErased({ erasures, store }: AuditStore, session: Session): boolean {
  if (erasures?.covers(session.handle, session.offset) || showsErasure(session)) return true
  const slot = slotAt(store, session.offset)
  return slot !== undefined && isErased(decodeCommit(entryIn(store, slot).record)!)
}
