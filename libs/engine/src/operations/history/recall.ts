import { identify } from '#codec'
import type { Request } from '#contract'
import { eraseSession } from '#domain'
import { recallSession, wasErased } from '#projections'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import { iso } from '../../iso.js'
import type { Parts } from '../../parts.js'
import { NOTHING, type Answer, type Work } from '../operation.js'
import { auditOf, tooOld } from './audit-span.js'

/** A session as it was when the caller's id opened it. Its secrets stay sealed, so that a logout puts them out of reach. */
export function recall(parts: Parts, caller: Caller, request: Request<'recall'>): Work {
  const { runtime, replica, views, budget, scans } = parts
  const { version, consistency = runtime.settings.consistency } = request
  const application = caller.application.name
  const query = { application, ...identify(application, request.id), at: Date.parse(request.at), version }

  const run = async (call: Call): Promise<Answer> => {
    const partition = replica.of(query.handle)
    const audit = auditOf(parts, partition)
    const auditStore = await audit.settled(partition, consistency === 'strict' ? 'strict' : 'fresh', call)
    const oldest = audit.oldestIn(auditStore)
    if (query.at < oldest) throw tooOld('at', oldest)

    const leave = await scans.enter(call, application, 'history', partition.index)
    const found = await recallSession(auditStore, query).finally(leave)
    if (!found) return NOTHING
    const { session, closedAt } = found
    const closed = `,"closedAt":${closedAt === undefined ? null : `"${iso(closedAt)}"`}`
    const json = wasErased(auditStore, session)
      ? views.session(eraseSession(session), false, `${closed},"erased":true`)
      : budget.build(session, true, () => views.session(session, true, closed))
    return { json, version: session.version }
  }
  const { handle } = query
  return { run: (call) => replica.of(handle).show(run(call), call, handle), handle, readsAudit: true }
}
