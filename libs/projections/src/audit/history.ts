import { decodeCommit, decodeRow } from '#codec'
import { evolve, MISDATED_MS, type Commit, type EnrichedEvent, type Session } from '#domain'
import { under } from '../sessions/keys.js'
import { expiryOf, isExpiry, type AuditEntry } from './audit-entry.js'
import type { Order, Ref } from './audit-index.js'
import { byHandles, type Selector } from './audit-keys.js'
import type { AuditStore } from './audit-store.js'
import { readBase } from './bases.js'
import { droppedMeanwhile } from './blocks.js'
import { redate } from './misdated.js'

export interface HistoryRange {
  since: number
  /** Exclusive. */
  until: number
  order: Order
}

/** The commits that the selector matches, by time and offset. Holds one page of each index in memory. */
export async function* searchHistory(
  auditStore: AuditStore,
  selector: Selector,
  { since, until, order }: HistoryRange,
): AsyncGenerator<Ref> {
  const isBefore = (a: Ref, b: Ref): boolean =>
    (a.at - b.at || a.offset - b.offset) * (order === 'oldest' ? 1 : -1) < 0
  const selectors = await withWholeHandles(auditStore, selector)
  const indexes = selectors.flatMap((each) => auditStore.search(each, since, until, order))
  const headOf = async (refs: AsyncGenerator<Ref>): Promise<Ref | undefined> =>
    (await refs.next()).value as Ref | undefined

  try {
    const heads = await Promise.all(indexes.map(headOf))
    for (let last: Ref | undefined; ;) {
      const first = heads.reduce((a, b) => (!a || (b && isBefore(b, a)) ? b : a), undefined)
      if (!first) return
      // A commit with several of the types that were asked for is in several indexes.
      if (first.offset !== last?.offset) yield first
      last = first
      const index = heads.indexOf(first)
      heads[index] = await headOf(indexes[index]!)
    }
  } finally {
    await Promise.allSettled(indexes.map((refs) => refs.return(undefined)))
  }
}

/** Turns a selector with a `handlePrefix` into one for each handle that starts so. */
async function withWholeHandles({ store }: AuditStore, selector: Selector): Promise<Selector[]> {
  const { application, handle: only, handlePrefix } = selector
  if (handlePrefix === undefined) return [selector]
  const index = byHandles(application)
  const handles = new Set<string>()
  for await (const [key] of store.entries(under(index + handlePrefix)))
    handles.add(key.slice(index.length, key.indexOf('/', index.length)))
  return [...handles]
    .filter((handle) => handle === (only ?? handle))
    .map((handle) => ({ ...selector, handle }))
}

/** One session's commits that have an event of the selector's types, in the order of the log. */
export async function entriesOf(
  auditStore: AuditStore,
  selector: Selector & { handle: string },
): Promise<AuditEntry[]> {
  return (await inLogOrder(auditStore, selector)).map(({ offset }) => auditStore.entryAt(offset))
}

/** An index is ordered by time, which a wrong clock can make differ from the order in which things happened. */
async function inLogOrder(auditStore: AuditStore, selector: Selector & { handle: string }): Promise<Ref[]> {
  const refs: Ref[] = []
  for await (const ref of auditStore.search(selector, 0, Infinity)[0]!) refs.push(ref)
  return refs.sort((a, b) => a.offset - b.offset)
}

/**
 * Returns a session's state at time `at`, replayed from the latest stored state before it. With `stopAfter`, finds the
 * latest commit for which that callback returns a number, and returns the state after so many of its steps. With `now`,
 * commits that are dated far beyond it count from when they really happened.
 */
export async function replaySession(
  auditStore: AuditStore,
  { application, handle, now = Infinity }: { application: string; handle: string; now?: number },
  at: number,
  stopAfter?: (entry: AuditEntry) => number | undefined,
): Promise<Session | undefined> {
  const refs = await inLogOrder(auditStore, { application, handle })
  await redate(auditStore, application, refs, now + MISDATED_MS)
  const commits: { offset: number; commit: Commit }[] = []
  let steps: number | undefined
  let session: Session | undefined

  for (const { offset } of refs.slice(0, refs.findLastIndex((ref) => ref.at <= at) + 1).reverse()) {
    const stored = auditStore.storedAt(offset)
    if (stopAfter && steps === undefined) {
      steps = stopAfter(auditStore.entryAt(offset, stored))
      if (steps === undefined) continue
    } else if (stored.state) {
      session = decodeRow(stored.state)
      break
    }
    const commit = decodeCommit(stored.record)!
    commits.push({
      offset,
      commit: commits.length > 0 ? commit : { ...commit, steps: commit.steps.slice(0, steps) },
    })
    if (commit.seq === 1) break
  }
  if (stopAfter && steps === undefined) return undefined
  session ??= readBase(auditStore.store, handle)
  if (session?.application !== application) session = undefined

  for (const { offset, commit } of commits.reverse()) {
    const before = commit.seq === 1 ? undefined : session
    if (commit.seq !== (before?.seq ?? 0) + 1) throw droppedMeanwhile()
    session = evolve(before, handle, commit, offset, false)
  }
  return session
}

/** An expiry that an earlier release put into an audit store has no deadline beside it, so this finds it by a replay. */
export async function withDeadline(auditStore: AuditStore, entry: AuditEntry): Promise<AuditEntry> {
  const { handle, offset, commit, expiredAt } = entry
  if (expiredAt !== undefined || !isExpiry(commit)) return entry
  const ended = await replaySession(
    auditStore,
    { application: commit.application, handle },
    commit.at,
    (each) => (each.offset === offset ? commit.steps.length : undefined),
  )
  return { ...entry, expiredAt: ended && expiryOf(ended) }
}

/** Returns a filter for events. A logout that clears the principal still belongs to that principal's history. */
export function eventFilter({
  principal,
  types,
}: {
  principal?: string
  types?: readonly string[]
}): (event: EnrichedEvent) => boolean {
  const asPrevious = JSON.stringify(principal)
  return ({ event, previous, principal: current }) =>
    (!types || types.includes(event.type)) &&
    (principal === undefined ||
      current === principal ||
      (event.type === 'principalChanged' && previous === asPrevious))
}
