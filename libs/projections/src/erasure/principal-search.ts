import { decodeCommit } from '#codec'
import { searchIndex } from '../audit/audit-index.js'
import { basesByPrincipalHash, byPrincipalHash, principalsIn, basesByPrincipal } from '../audit/audit-keys.js'
import type { AuditStore } from '../audit/audit-store.js'
import { readBase } from '../audit/bases.js'
import { entryIn, slotAt } from '../audit/blocks.js'
import { tracesOfPrincipal } from '../audit/traces.js'
import { hashed, sortable, under } from '../sessions/keys.js'

/** A position starts with the stage of the search, and positions sort in the order in which they are reached. */
const LOGINS = '0'
const BASES = '1'
const TRACES = '2'

/**
 * Yields the handles of a principal's sessions, live or ended, as far back as the log goes. A handle may come more than
 * once. Pass a `position` as `after` to go on from there, so that a long search reads each key once.
 *
 * Pruning moves a login into its session's base, and an ended base into a trace. The stages go in the same order, so a
 * session that is pruned during the search is met again in a later one.
 */
export async function* handlesOfPrincipal(
  auditStore: AuditStore,
  application: string,
  principal: string,
  after: string,
): AsyncGenerator<{ handle: string; position: string }> {
  const { store } = auditStore
  const reachedIn = (stage: string): string => (after.startsWith(stage) ? after.slice(1) : '')

  if (after < BASES) {
    const since = Number.parseInt(reachedIn(LOGINS).slice(0, sortable(0).length) || '0', 16)
    const logins = auditStore.search({ application, principal, types: ['principalChanged'] }, since, Infinity)
    for await (const { at, offset } of logins[0]!) {
      const position = LOGINS + sortable(at) + sortable(offset)
      const slot = position > after && slotAt(store, offset)
      if (slot) yield { handle: entryIn(store, slot).handle, position }
    }
  }
  if (after < TRACES) {
    const prefix = basesByPrincipal(application, principal)
    for await (const [key] of store.entries(under(prefix, reachedIn(BASES)))) {
      const handle = key.slice(prefix.length)
      if (BASES + handle > after) yield { handle, position: BASES + handle }
    }
  }
  for await (const { handle } of tracesOfPrincipal(store, application, principal, {
    from: reachedIn(TRACES),
  }))
    if (TRACES + handle > after) yield { handle, position: TRACES + handle }
}

/** The principal that has this hash, if the history has any of its sessions. */
export async function principalWithHash(
  { store }: AuditStore,
  application: string,
  hash: string,
): Promise<string | undefined> {
  for await (const refs of searchIndex(store, byPrincipalHash(application, hash), 0, Infinity, 'oldest')) {
    for (const slot of refs.flatMap(({ offset }) => slotAt(store, offset) ?? [])) {
      const { record, principal } = entryIn(store, slot)
      const found = principalsIn(decodeCommit(record)!, principal).find((each) => hashed(each) === hash)
      if (found !== undefined) return found
    }
  }
  const prefix = basesByPrincipalHash(application, hash)
  for await (const [key] of store.entries(under(prefix)))
    return readBase(store, key.slice(prefix.length))?.principal ?? undefined
  return undefined
}
