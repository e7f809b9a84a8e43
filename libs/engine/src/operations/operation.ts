import { sleep } from '#async'
import { UnreadableValue, type InterceptorStack } from '#codec'
import { SojournError, type Method, type Request } from '#contract'
import { Refusal } from '#domain'
import { TableClosed, TableDamaged } from '#projections'
import type { AnswerBudget } from '../admission/answer-budget.js'
import type { Caller } from '../admission/applications.js'
import type { Scans } from '../admission/scans.js'
import { CallFailure, resultOf, type Call, type Job } from '../calls/call.js'
import type { Calls } from '../calls/calls.js'
import type { BaseParts, Partitions } from '../cluster/partitions.js'
import type { RecentCommits } from '../events/recent-commits.js'
import type { StatsCollector } from './search/stats.js'
import type { Limits } from './sessions/session-limits.js'
import type { Views } from './views.js'

export interface Answer {
  /** JSON text, to be sent unchanged. */
  json: string
  /** The session's version, if the answer is a session. */
  version?: number
}

export const NOTHING: Answer = { json: 'null' }

/**
 * Takes a validated request and returns the work that answers it. It must copy what it needs from the request, since a
 * caller in the same process may mutate the request afterwards. `gone` aborts when the caller's connection ends.
 */
export type Operation<M extends Method> = (caller: Caller, request: Request<M>, gone?: AbortSignal) => Work

export interface Work extends Job<Answer> {
  /** The fast path: returns the answer if it needs no waiting, which skips the deadline and the quota. */
  atOnce?(): Answer | undefined
  /** Set if the work concerns one session. If this node does not hold that session, the call is forwarded. */
  handle?: string
  readsAudit?: boolean
  /** Request fields that this node generated, such as a new id. Every holder that is tried gets the same values. */
  chosen?: object
}

export type Operations<M extends Method> = { [K in M]: Operation<K> }

/** The parts of a node that work on the partitions which it holds. */
export interface LocalParts extends BaseParts {
  budget: AnswerBudget
  scans: Scans
  stack: InterceptorStack
  views: Views
  statistics: StatsCollector
  recent: ReadonlyMap<number, RecentCommits>
}

/** The parts of a node that operations work with. */
export interface Parts extends LocalParts {
  calls: Calls
  limits: Limits
  partitions: Partitions<LocalParts>
}

export function answerOf(value: unknown): Answer {
  return { json: JSON.stringify(value) }
}

/** Retries a job that a partition's rebuild interrupted, if it sent no commit. Otherwise throws via `translate`. */
export async function recover<T>(error: unknown, call: Call, job: Job<T>): Promise<T> {
  if (!isRebuild(error) || call.sent || call.writesForwarded > 0 || call.over) throw translate(error, call)
  call.obstacle = error.message
  await sleep(10)
  return resultOf(job, call).catch((next) => recover(next, call, job))
}

/** Converts an internal error into the `SojournError` for the caller. Any other resulting error is a bug. */
export function translate(error: unknown, call: Call): unknown {
  if (error instanceof Refusal) return new SojournError(error.code, error.message)
  if (error instanceof UnreadableValue) return new SojournError('SESSION_UNREADABLE', error.message)
  if (isRebuild(error)) return call.failure(error.message)
  // Calls that shared a wait get the same error, but the code depends on whether this call sent a commit.
  if (error instanceof CallFailure) return call.failure(error.why, error.noHolder)
  return error
}

function isRebuild(error: unknown): error is Error {
  return error instanceof TableClosed || error instanceof TableDamaged
}
