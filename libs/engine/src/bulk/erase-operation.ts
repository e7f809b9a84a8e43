import { assertErasable, type ErasureResult, type Member, type Request } from '#contract'
import { logClearMs } from '#projections'
import type { Caller } from '../calls/applications.js'
import type { Call } from '../calls/call.js'
import { Cursors } from '../calls/cursor.js'
import { answerOf, type Answer, type Parts, type Work } from '../calls/operation.js'
import type { Membership } from '../cluster/membership.js'
import { iso } from '../iso.js'
import { auditSpan } from '../queries/audit.js'
import type { Runtime } from '../runtime.js'
import { erasePartition } from './partition-erasure.js'

/** Succeeds only once every partition has finished. A retry skips the sessions that are already erased. */
export function erase(
  { runtime, partitions }: Parts,
  membership: Membership,
  caller: Caller,
  { principal, handle, after }: Request<'erase'>,
): Work {
  assertErasable({ principal, handle })
  // The cursor carries only the count, since the erasure list already records which sessions are done.
  const kind = `erase/${JSON.stringify([principal, handle])}` as const
  const cursors = new Cursors(runtime.source.logId, caller.application.name, kind)
  const before = after === undefined ? 0 : cursors.numbers(after, 1)[0]!
  const indexes = partitions.covering(handle)
  let erased = before

  const run = async (call: Call): Promise<Answer> => {
    // Fail before erasing anything if some partition has no holder with an audit trail.
    await partitions.runAll(auditSpan, caller, call, { consistency: 'local' }, indexes)
    call.unfinished = () => ({
      advice: `${erased} ${erased === 1 ? 'session was' : 'sessions were'} erased so far. Repeat the call to erase the rest`,
      progress: erased > before ? { count: erased, next: cursors.write([erased]) } : undefined,
    })
    const outcomes = await Promise.allSettled(
      indexes.map(async (index) => {
        const outcome = await partitions.run(erasePartition, index, caller, call, { principal, handle })
        erased += outcome.erased
        return outcome.isFinished
      }),
    )
    for (const outcome of outcomes) {
      if (outcome.status === 'rejected') throw outcome.reason
      if (!outcome.value) throw call.failure('the time for one call ran out')
    }
    return answerOf(erasureAnswer(runtime, erased, membership.earlierMembers()))
  }
  return { run }
}

/** Builds the answer to a finished erasure. `earlier` lists the members whose release does not support erasure. */
function erasureAnswer({ now, settings }: Runtime, erased: number, earlier: Member[]): ErasureResult {
  const hasEarlierScavenger = earlier.some(({ role }) => role === 'scavenger')
  const logClearAt = iso(Math.ceil(now() + logClearMs(settings, hasEarlierScavenger)))
  if (earlier.length === 0) return { erased, logClearAt }
  const names = earlier.map(({ role, id, host }) => `${role} ${id} on ${host}`).join(', ')
  const warning = `members of an earlier release do not hide or remove what was erased until they are upgraded: ${names}`
  return { erased, logClearAt, warning }
}
