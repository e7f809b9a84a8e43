import { assertRevocable, type Request } from '#contract'
import { decide, endedBy } from '#domain'
import { countEndedBy } from '#projections'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import type { Command } from '../../partition/proposal.js'
import type { NodeProcedure, Parts } from '../../parts.js'
import { answerOf, type Answer, type Work } from '../operation.js'
import { criteriaOf, Selection, type Criteria } from '../search/selection.js'
import { followsAnother, markOf, type BulkAttempt } from './attempts.js'
import { BulkChange } from './bulk-change.js'

export function revoke(parts: Parts, caller: Caller, request: Request<'revoke'>): Work {
  assertRevocable(request)
  return revokeMatching(parts, caller, criteriaOf(request), { ...request })
}

export function revokeMatching(parts: Parts, caller: Caller, criteria: Criteria, attempt: BulkAttempt): Work {
  const { partitions } = parts
  const bulk = new BulkChange('revoke', parts, caller, criteria, attempt)
  const mark = markOf(caller, attempt)
  const run = async (call: Call): Promise<Answer> => {
    await bulk.run(call, {
      // Overdue sessions are ended too (as expired), or a delayed access could revive one after the revocation.
      includesOverdue: true,
      apply: (index, handles) =>
        partitions.run(revokeSessions, index, caller, call, { criteria, handles, mark }),
    })
    const counts = followsAnother(attempt)
      ? await partitions.runAll(countRevoked, caller, call, mark, partitions.covering(criteria.handle))
      : []
    // A tombstone removes a mark, which the cursor may already have counted.
    return answerOf({
      ended: Math.max(
        bulk.totals.changed,
        counts.reduce((a, b) => a + b, 0),
      ),
    })
  }
  return { run }
}

/** Ends each session that still matches, and returns for each handle whether this command has ended it. */
export const revokeSessions: NodeProcedure<
  { criteria: Criteria; handles: string[]; mark: string },
  boolean[]
> = {
  name: 'revokeSessions',
  writes: true,
  run(context, { criteria, handles, mark }) {
    const { partition, caller, call } = context
    const selection = new Selection(context, criteria)
    const end: Command<boolean> = {
      application: caller.application.name,
      actor: caller.actor,
      hash: mark,
      decide: (session, now) => (selection.matches(session, now) ? decide.invalidate('revoked') : []),
      answer: (after) => after !== undefined && endedBy(after) === mark,
    }
    return Promise.all(handles.map((handle) => partition.commit(handle, end, call)))
  },
}

export const countRevoked: NodeProcedure<string, number> = {
  name: 'countRevoked',
  async run({ partition, call }, mark) {
    await partition.barrier.pass('fresh', call)
    return countEndedBy(partition.table, mark)
  },
}
