import type { SessionEvent } from '#contract'
import type { Operation } from './callers.js'
import type { Change } from './replay.js'
import { violation } from './violation.js'

/** A session's history as some node told it, and the erasure that had been answered before it was asked. */
export interface Inquiry {
  handle: string
  erasure?: Operation
  events: SessionEvent[]
}

/** What was in the log when an erasure began is hidden from its answer on, and a later session is not. */
export function checkErasures(inquiries: Inquiry[], operations: Operation[], changes: Change[]) {
  const byCommit = new Map<string, { time: number; bornAt: number }>()
  const births = new Map<string, number>()
  for (const { handle, commit, time } of changes) {
    if (commit?.seq === 1) births.set(handle, time)
    if (commit && !byCommit.has(commit.commitId))
      byCommit.set(commit.commitId, { time, bornAt: births.get(handle)! })
  }

  return inquiries.flatMap(({ handle, erasure, events }) => {
    const attempts = operations.filter(({ action }) => action.method === 'erase' && action.handle === handle)
    return events.flatMap((event) => {
      const { time, bornAt } = byCommit.get(event.eventId.split('.')[0]!)!
      const isHidden =
        'erased' in event && !/command-|\bred|blue/.test(JSON.stringify({ ...event, ...BLANK }))
      if (erasure && time < erasure.start && !isHidden)
        return violation('an erased event was told', { erasure, event })
      if (isHidden && !attempts.some(({ end }) => end + LATE_MS >= bornAt))
        return violation('an event was erased unasked', { event })
      return []
    })
  })
}

/** The fields that stay, and could match by chance. */
const BLANK = { eventId: '', handle: '', type: '', reason: '' }
/** A forward that was held up on its way starts its deadline when it arrives. */
const LATE_MS = 8000
