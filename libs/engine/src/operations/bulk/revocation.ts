import { assertRevocable, type Request } from '#contract'
import { decide, type Session } from '#domain'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import type { Command } from '../../partition/proposal.js'
import type { NodeContext, NodeProcedure, Parts } from '../../parts.js'
import { answerOf, type Answer, type Work } from '../operation.js'
import { criteriaOf, Selection, type Criteria } from '../search/selection.js'
import { BulkChange } from './bulk-change.js'

export function revoke(parts: Parts, caller: Caller, request: Request<'revoke'>): Work {
  assertRevocable(request)
  const criteria = criteriaOf(request)
  const bulk = new BulkChange('revoke', parts, caller, criteria, request)
  const run = async (call: Call): Promise<Answer> => {
    await bulk.run(call, {
      // Overdue sessions are ended too (as expired), or a delayed access could revive one after the revocation.
      includesOverdue: true,
      apply: (index, handles) =>
        parts.partitions.run(revokeSessions, index, caller, call, { criteria, handles }),
    })
    return answerOf({ ended: bulk.totals.changed })
  }
  return { run }
}

export const revokeSessions: NodeProcedure<{ criteria: Criteria; handles: string[] }, boolean[]> = {
  name: 'revokeSessions',
  writes: true,
  run: (context, { criteria, handles }) => revokeMatching(context, criteria, handles),
}

/** Ends each session that still matches, and returns for each handle whether it was revoked. */
export function revokeMatching(
  context: NodeContext,
  criteria: Criteria,
  handles: string[],
  isSpared?: (session: Session) => boolean,
): Promise<boolean[]> {
  const { partition, caller, call } = context
  const selection = new Selection(context, criteria)
  const end: Command<boolean> = {
    application: caller.application.name,
    actor: caller.actor,
    decide: (session, now) =>
      selection.matches(session, now) && !isSpared?.(session) ? decide.invalidate('revoked') : [],
    answer: (_after, _before, events) => events.length > 0,
  }
  return Promise.all(handles.map((handle) => partition.commit(handle, end, call)))
}
