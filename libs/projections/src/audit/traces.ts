// An audit store is pruned before the log is trimmed, so a replay or a backup can still show pruned commits. A trace is
// a small key that lets an erasure find the session of such a commit. It holds no readable name and no value.
import type { Session } from '#domain'
import { sortable, under } from '../sessions/keys.js'
import type { WriteBatch, Store } from '../sessions/store.js'
import { endTraces, principalTraces, TRACES } from './audit-keys.js'
import type { AuditStore } from './audit-store.js'

export type EndTrace = Pick<Session, 'offset' | 'createdAt' | 'seq' | 'version'> &
  Partial<Pick<Session, 'replaces' | 'loginAt'>> & { isErased: boolean }

/** Writes the traces of a commit that is being pruned. `principals` are those that the commit is indexed under. */
export function writeTraces(
  batch: WriteBatch,
  after: Session,
  principals: string[],
  isErased: boolean,
): void {
  const { application, handle, offset, createdAt, seq, version, replaces, loginAt } = after
  for (const principal of principals) {
    if (after.ended || principal !== after.principal)
      batch.put(`${principalTraces(application, principal)}${handle}/${sortable(offset)}`)
  }
  if (!after.ended) return
  const end: EndTrace = { offset, createdAt, seq, version, replaces, loginAt, isErased }
  batch.put(endTraces(application, handle) + sortable(offset), Buffer.from(JSON.stringify(end)))
}

/** The pruned commits in which the principal left a session, or in which the principal's session ended. */
export async function* tracesOfPrincipal(
  store: Store,
  application: string,
  principal: string,
  { handle = '', from = '' }: { handle?: string; from?: string },
): AsyncGenerator<{ handle: string; offset: number }> {
  for await (const [key] of store.entries(under(principalTraces(application, principal) + handle, from)))
    yield { handle: key.split('/').at(-2)!, offset: offsetIn(key) }
}

/** The pruned commits that ended an incarnation of this handle, oldest first. */
export async function* tracesOfEnds(
  store: Store,
  application: string,
  handle: string,
): AsyncGenerator<EndTrace> {
  for await (const [, value] of store.entries(under(endTraces(application, handle))))
    yield JSON.parse(value.toString()) as EndTrace
}

/** Deletes the traces of commits that the log no longer holds. */
export async function dropTraces(auditStore: AuditStore, logStart: number): Promise<void> {
  for await (const page of auditStore.store.pages(under(TRACES))) {
    const keys = page.map(([key]) => key).filter((key) => offsetIn(key) < logStart)
    if (keys.length === 0) continue
    await auditStore.rewrite(() => (batch) => {
      for (const key of keys) {
        batch.delete(key)
        batch.discard(key)
      }
    })
  }
}

function offsetIn(key: string): number {
  return parseInt(key.slice(key.lastIndexOf('/') + 1), 16)
}
