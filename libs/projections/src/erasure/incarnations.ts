import { decodeCommit } from '#codec'
import { isErased, showsErasure, type Erasure, type Session, type SessionLink, type Value } from '#domain'
import type { AuditStore } from '../audit/audit-store.js'
import { readBase } from '../audit/bases.js'
import { entryIn, slotAt } from '../audit/blocks.js'
import { entriesOf } from '../audit/history.js'
import { tracesOfEnds, tracesOfPrincipal } from '../audit/traces.js'

/** The notes that a session had at a login, and after each change to them while that lasted. */
export type LoginNotes = ReadonlyMap<string, Value>[]

/** One session, from its creation to its end. An id can be used again, so a handle may have had several. */
export interface Incarnation extends SessionLink {
  /** None of its commits is below this offset. */
  from: number
  replaces: SessionLink | null
  /** Everyone who was logged in to it, each with those logins that are still in the history. */
  principals: Map<string, LoginNotes[]>
  /** Whether anyone was ever logged in to it, also before the history starts. */
  hadLogin: boolean
  end?: Pick<Erasure, 'through' | 'seq' | 'version'> & { isErased: boolean }
}

const TYPES = ['created', 'principalChanged', 'noteSet', 'noteRemoved', 'invalidated', 'expired'] as const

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
    const { offset: through, createdAt, seq, version, replaces = null, loginAt } = trace
    if (kept.some((each) => each.createdAt === createdAt)) break
    const end = { through, seq, version, isErased: trace.isErased || !!erasures?.covers(handle, through) }
    incarnations.push({
      handle,
      from,
      createdAt,
      replaces,
      principals: new Map(),
      hadLogin: loginAt !== 0,
      end,
    })
    from = through + 1
  }
  incarnations.push(...kept.map((each) => ({ ...each, from: Math.max(each.from, from) })))
  if (principal === undefined) return incarnations

  for await (const { offset } of tracesOfPrincipal(store, application, principal, { handle })) {
    const principals = incarnations.findLast((each) => each.from <= offset)?.principals
    if (!principals?.has(principal)) principals?.set(principal, [])
  }
  return incarnations.filter(({ principals }) => principals.has(principal))
}

async function keptIncarnations(
  auditStore: AuditStore,
  application: string,
  handle: string,
): Promise<Incarnation[]> {
  const entries = await entriesOf(auditStore, { application, handle, types: TYPES })
  // Read the base last, because pruning may have folded commits into it meanwhile.
  const base = readBase(auditStore.store, handle)
  const incarnations: Incarnation[] = []
  let login: LoginNotes = []
  if (base?.application === application) {
    const { createdAt, replaces, principal, notes, loginAt } = base
    login = [notes]
    const principals = new Map(principal === null ? [] : [[principal, [login]]])
    incarnations.push({ handle, from: 0, createdAt, replaces, principals, hadLogin: loginAt !== 0 })
  }

  let notes = new Map(base?.notes)
  for (const { offset, commit, events } of entries) {
    if (base && offset <= base.offset) continue
    // A login's notes may come after it in its commit, so it gets this map before that is complete.
    notes = new Map(events[0]?.event.type === 'created' ? [] : notes)
    for (const { event, version } of events) {
      if (event.type === 'noteSet') notes.set(event.name, event.value)
      if (event.type === 'noteRemoved') notes.delete(event.name)
      if (event.type === 'created') {
        login = []
        const start = { handle, from: offset, createdAt: commit.at, replaces: event.replaces }
        incarnations.push({ ...start, principals: new Map(), hadLogin: false })
      }
      const each = incarnations.at(-1)
      if (!each) continue
      if (event.type === 'principalChanged') {
        each.hadLogin ||= event.loginAt !== 0
        login = [notes]
        const { principal } = event
        if (principal === null) continue
        if (!each.principals.has(principal)) each.principals.set(principal, [])
        each.principals.get(principal)!.push(login)
      }
      if ('reason' in event)
        each.end = { through: offset, seq: commit.seq, version, isErased: isErased(commit) }
    }
    if (login.at(-1) !== notes) login.push(notes)
  }
  return incarnations
}

/** Whether a past state is of an erased session. A restored log has no erasure list, but its commits are marked. */
export function wasErased({ erasures, store }: AuditStore, session: Session): boolean {
  if (erasures?.covers(session.handle, session.offset) || showsErasure(session)) return true
  const slot = slotAt(store, session.offset)
  return slot !== undefined && isErased(decodeCommit(entryIn(store, slot).record)!)
}
