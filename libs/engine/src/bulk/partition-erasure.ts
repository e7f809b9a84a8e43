import { sleep } from '#async'
import { decide, type Erasure } from '#domain'
import {
  announceErasures,
  ERASURES_PER_APPEND,
  LIST_TRUSTED_MS,
  listErasures,
  incarnationsOf,
  type AuditStore,
  type Incarnation,
} from '#projections'
import { withLog } from '../calls/with-log.js'
import type { ProcedureContext, Procedure } from '../cluster/procedure.js'
import { auditOf } from '../queries/audit.js'

interface PrincipalOrHandle {
  principal?: string
  handle?: string
}

interface ErasureOutcome {
  erased: number
  /** False if it stopped because the deadline was near. */
  isFinished: boolean
}

const FIRST_SLICE = 16
/** The 10% margin is far more than two machines' clocks can drift apart during the wait. */
const WAIT_MS = LIST_TRUSTED_MS * 1.1

/**
 * Erases the matching sessions of one partition, a slice at a time: ends those that are live, adds them to the erasure
 * list, and notifies listeners. A retry completes whichever of these steps a crash interrupted.
 */
export const erasePartition: Procedure<PrincipalOrHandle, ErasureOutcome> = {
  name: 'erasePartition',
  writes: true,
  readsAudit: true,
  async run(context, { principal, handle }) {
    const { parts, partition, caller, call } = context
    const { source } = parts.runtime
    const { erasures } = partition.follower
    const auditStore = await auditOf(parts, partition).settled(partition, 'strict', call)
    await withLog(call, () => erasures.refresh())
    const handles =
      handle === undefined ? await auditStore.handlesOf(caller.application.name, principal!) : [handle]

    let erased = 0
    const reserveMs = call.remainingMs / 2
    for (let size = FIRST_SLICE; handles.length > 0 && (erased === 0 || call.remainingMs > reserveMs);) {
      const startedAt = performance.now()
      erased += await eraseSlice(context, auditStore, handles.splice(0, size), principal)
      if (performance.now() - startedAt < reserveMs / 16) size = Math.min(2 * size, ERASURES_PER_APPEND)
    }
    await withLog(call, () => announceErasures(source, erasures))
    if (handles.length > 0) return { erased, isFinished: false }
    // Wait until every reader's cached erasure list has expired, even if an earlier attempt listed the erasure.
    const waitMs = source.log.exclusive ? 0 : erasures.grewAt + WAIT_MS - performance.now()
    if (waitMs > 0) await sleep(waitMs)
    return { erased, isFinished: true }
  },
}

async function eraseSlice(
  context: ProcedureContext,
  auditStore: AuditStore,
  handles: string[],
  principal?: string,
): Promise<number> {
  const { parts, partition, caller, call } = context
  const application = caller.application.name
  const incarnations: Incarnation[] = []
  for (const handle of handles) {
    call.assertOpen()
    for (const each of await incarnationsOf(auditStore, application, handle, principal))
      if (!each.end?.isErased) incarnations.push(each)
  }

  const ends = await Promise.all(incarnations.map(async (each) => each.end ?? endIncarnation(context, each)))
  const at = Math.floor(parts.runtime.now())
  const due = incarnations.map(({ handle, from }, index): Erasure => {
    const { through, seq, version } = ends[index]!
    return { handle, application, actor: caller.actor, at, from, through, seq, version }
  })
  if (due.length === 0) return 0
  call.assertOpen()
  call.sent = true
  await withLog(call, () => listErasures(parts.runtime.source, partition.follower.erasures, due))
  return due.length
}

async function endIncarnation(
  context: ProcedureContext,
  { handle, createdAt }: Incarnation,
): Promise<NonNullable<Incarnation['end']>> {
  const { parts, partition, caller, call } = context
  const application = caller.application.name
  await partition.commit(
    handle,
    {
      application,
      // The session may have ended meanwhile, and a new session may even have reused its id.
      decide: (session) =>
        session?.createdAt === createdAt && !session.ended ? decide.invalidate('revoked', caller.actor) : [],
      answer: () => {},
    },
    call,
  )
  const auditStore = await auditOf(parts, partition).covering(partition.index, partition.table.next, call)
  const incarnations = await incarnationsOf(auditStore, application, handle)
  const end = incarnations.findLast((each) => each.createdAt === createdAt)?.end
  if (!end) throw call.failure(`the end of session ${handle} has already left the history`)
  return end
}
