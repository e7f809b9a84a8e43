// `inspect`: one session by its handle, as it is now or as it was.
import type { Request } from '#contract'
import { eraseSession, isLive, isOverdue, type Session } from '#domain'
import { replaySession, wasErased, type AuditEntry } from '#projections'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import type { Parts } from '../../parts.js'
import { NOTHING, type Answer, type Work } from '../operation.js'
import { eventIdOf } from '../views.js'
import { auditOf, tooOld } from './audit-span.js'

export function inspect(parts: Parts, caller: Caller, request: Request<'inspect'>): Work {
  const isPast = (request.at ?? request.eventId) !== undefined
  return isPast ? inspectPast(parts, caller, request) : inspectNow(parts, caller, request)
}

function inspectNow(
  { runtime, replica, views, budget }: Parts,
  { application }: Caller,
  { handle, consistency = runtime.settings.consistency }: Request<'inspect'>,
): Work {
  const isOurs = (session?: Session): session is Session =>
    session?.application === application.name && !session.ended
  const view = (session?: Session): Answer =>
    isOurs(session)
      ? {
          json: budget.build(session, true, () => views.inspected(session, runtime.cache.has(handle))),
          version: session.version,
        }
      : NOTHING

  const run = async (call: Call): Promise<Answer> => {
    const partition = replica.of(handle)
    await partition.barrier.pass(consistency, call)
    if (!isOurs(partition.table.peek(handle)) && consistency === 'local')
      await partition.barrier.pass('fresh', call)
    const session = partition.table.peek(handle)
    if (!isOurs(session) || !isOverdue(session, runtime.now())) return view(session)
    return partition.commit(
      handle,
      { application: application.name, isUse: true, decide: () => [], answer: view },
      call,
    )
  }
  return { run: (call) => replica.of(handle).show(run(call), call, handle), handle }
}

function inspectPast(parts: Parts, { application }: Caller, request: Request<'inspect'>): Work {
  const { runtime, replica, views, budget, scans } = parts
  const { handle, eventId, consistency = runtime.settings.consistency } = request
  const at = request.at === undefined ? Infinity : Date.parse(request.at)

  const run = async (call: Call): Promise<Answer> => {
    const partition = replica.of(handle)
    const audit = auditOf(parts, partition)
    const auditStore = await audit.settled(partition, consistency, call)
    const oldest = audit.oldestIn(auditStore)
    if (at < oldest) throw tooOld('at', oldest)

    let found = false
    const stepsToEvent = ({ commit, events }: AuditEntry): number | undefined => {
      call.assertOpen()
      if (!eventId!.startsWith(commit.commitId)) return undefined
      const event = events.find((_, index) => eventIdOf(commit.commitId, index) === eventId)
      found = event !== undefined
      return event && event.step + 1
    }
    const leave = await scans.enter(call, application.name, 'history', partition.index)
    const session = await replaySession(
      auditStore,
      { application: application.name, handle, now: runtime.now() },
      at,
      eventId === undefined ? undefined : stepsToEvent,
    ).finally(leave)
    if (!session || !(eventId === undefined ? isLive(session, at) : found)) return NOTHING
    const json = wasErased(auditStore, session)
      ? views.inspected(eraseSession(session), false, false, ',"erased":true')
      : budget.build(session, true, () => views.inspected(session, false))
    return { json, version: session.version }
  }
  return { run: (call) => replica.of(handle).show(run(call), call, handle), handle, readsAudit: true }
}
