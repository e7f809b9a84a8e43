import { assertErasable, type Request } from '#contract'
import type { Caller } from '../calls/applications.js'
import type { Call } from '../calls/calls.js'
import { Cursors } from '../calls/cursor.js'
import { answerOf, type Answer, type Parts, type Work } from '../calls/operation.js'
import type { Membership } from '../cluster/membership.js'
import type { Procedure } from '../cluster/procedure.js'
import { auditOf, auditSpan } from '../queries/audit.js'
import { erasureAnswer } from './erasure-answer.js'
import { PartitionErasure, type ErasureOutcome } from './partition-erasure.js'

/** Succeeds only once every partition has done its part. A repeat passes over what is already erased. */
export function erase(
  { runtime, partitions }: Parts,
  membership: Membership,
  caller: Caller,
  { principal, handle, after }: Request<'erase'>,
): Work {
  assertErasable({ principal, handle })
  // The cursor carries only the count, since the list of erasures says how far the work has come.
  const kind = `erase/${JSON.stringify([principal, handle])}` as const
  const cursors = new Cursors(runtime.source.logId, caller.application.name, kind)
  const before = after === undefined ? 0 : cursors.numbers(after, 1)[0]!
  const indexes = partitions.covering(handle)
  let erased = before

  const run = async (call: Call): Promise<Answer> => {
    // If a partition has no holder with an audit trail, nothing is begun.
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

export const erasePartition: Procedure<{ principal?: string; handle?: string }, ErasureOutcome> = {
  name: 'erasePartition',
  writes: true,
  readsAudit: true,
  async run({ parts, partition, caller: { application, actor }, call }, whom) {
    const order = { application: application.name, actor, ...whom }
    return new PartitionErasure(parts.runtime, auditOf(parts, partition), partition, order, call).run()
  },
}
