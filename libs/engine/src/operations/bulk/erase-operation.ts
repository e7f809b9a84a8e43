import { assertErasable, type ErasureResult, type Request } from '#contract'
import { logClearMs } from '#projections'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import { iso } from '../../iso.js'
import type { Parts } from '../../parts.js'
import { LEFT_UNNAMED } from '../notes.js'
import { answerOf, type Answer, type Work } from '../operation.js'
import { ErasureWalk } from './erasure-walk.js'

const NOTHING_TRIMS =
  'no scavenger is running, so nothing trims the log, and what was erased stays readable there: start `sojourn scavenge`'

/** Succeeds only once every partition has finished. A retry skips the sessions that are already erased. */
export function erase(parts: Parts, caller: Caller, request: Request<'erase'>): Work {
  assertErasable(request)
  const { now, policies } = parts.runtime
  const erasure = new ErasureWalk(parts, caller, { ...request })
  const run = async (call: Call): Promise<Answer> => {
    const [trims] = await Promise.all([parts.membership.hasScavenger(), erasure.run(call)])
    const logClearAt = trims ? iso(Math.ceil(now() + logClearMs(policies))) : null
    const warnings = [erasure.namesakes.hasSparedUnnamed && LEFT_UNNAMED, !trims && NOTHING_TRIMS]
    const warning = warnings.filter(Boolean).join('; and ') || undefined
    return answerOf({ ...erasure.totals, logClearAt, warning } satisfies ErasureResult)
  }
  return { run }
}
