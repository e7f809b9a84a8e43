import { UnreadableValue } from '#codec'
import { SojournError } from '#contract'
import { Refusal } from '#domain'
import { TableClosed, TableDamaged } from '#projections'
import { CallFailure, type Call } from '../calls/call.js'

export interface Answer {
  /** JSON text, to be sent unchanged. */
  json: string
  /** The session's version, if the answer is a session. */
  version?: number
}

export const NOTHING: Answer = { json: 'null' }

/**
 * What answers one request. It must have copied what it needs from the request, since a caller in the same process may
 * change that afterwards.
 */
export interface Work {
  run(call: Call): Promise<Answer>
  /** The fast path: returns the answer if it needs no waiting, which skips the deadline and the quota. */
  atOnce?(): Answer | undefined
  /** The memory that the work holds while it runs, if that is significant. */
  bytes?: number
  /** Set if the work concerns one session. If this node does not hold that session, the call is forwarded. */
  handle?: string
  readsAudit?: boolean
  /** Request fields that this node generated, such as a new id. Every holder that is tried gets the same values. */
  chosen?: object
}

export function answerOf(value: unknown): Answer {
  return { json: JSON.stringify(value) }
}

/** Runs the work again if a partition's rebuild interrupts it before it has sent a commit. */
export function acrossRebuilds<T>(call: Call, work: () => Promise<T>): Promise<T> {
  return call.retry(work, (error) => {
    if (!isRebuild(error) || call.sent || call.writesForwarded > 0) throw translate(error, call)
    return error.message
  })
}

/** Converts an internal error into the `SojournError` for the caller. Any other resulting error is a bug. */
export function translate(error: unknown, call: Call): unknown {
  if (error instanceof Refusal) return new SojournError(error.code, error.message)
  if (error instanceof UnreadableValue) return new SojournError('SESSION_UNREADABLE', error.message)
  if (isRebuild(error)) return call.failure(error.message)
  // Calls that shared a wait get the same error, but the code depends on whether this call sent a commit.
  if (error instanceof CallFailure) return call.failure(error.why, error.noHolder)
  // `UNAVAILABLE` promises that nothing was changed, which the step that threw it cannot know of earlier steps.
  if (error instanceof SojournError && error.code === 'UNAVAILABLE' && call.sent)
    return call.failure(error.message)
  return error
}

function isRebuild(error: unknown): error is Error {
  return error instanceof TableClosed || error instanceof TableDamaged
}
