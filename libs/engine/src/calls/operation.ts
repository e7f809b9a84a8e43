import { sleep } from '#async'
import { UnreadableValue, type InterceptorStack } from '#codec'
import { SojournError, type Method, type Request } from '#contract'
import { Refusal } from '#domain'
import { TableClosed, TableDamaged } from '#projections'
import type { BaseParts, Partitions } from '../cluster/partitions.js'
import type { RecentCommits } from '../events/recent-commits.js'
import type { Scans } from '../queries/scans.js'
import type { StatsCollector } from '../queries/stats.js'
import type { Views } from '../views.js'
import type { Limits } from '../write/limits.js'
import type { AnswerBudget } from './answer-budget.js'
import type { Caller } from './applications.js'
import { CallFailure, resultOf, type Call, type Job } from './call.js'
import type { Calls } from './calls.js'

export interface Answer {
  /** To be sent as it is. */
  json: string
  /** Of the session in it, if it is one. */
  version?: number
}

export const NOTHING: Answer = { json: 'null' }

/**
 * Prepares a checked request, and gives the work that answers it. Preparing copies all that it needs, since a
 * caller in the same process may change the request's objects afterwards. `gone` aborts when the caller's
 * connection ends.
 */
export type Operation<M extends Method> = (caller: Caller, request: Request<M>, gone?: AbortSignal) => Work

export interface Work extends Job<Answer> {
  /** Gives the answer if that takes no waiting, and so no deadline and no place in the queue. */
  atOnce?(): Answer | undefined
  /** The one session that it is about. If this node does not hold that, the whole call is forwarded. */
  handle?: string
  readsAudit?: boolean
  /** Fields that the request left to the node. Every holder that is tried must be given the same. */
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

/** Work that has sent nothing rides out a rebuild of its partition. Any other failure is translated. */
export async function recover<T>(error: unknown, call: Call, job: Job<T>): Promise<T> {
  if (!isRebuild(error) || call.sent || call.writesForwarded > 0 || call.over) throw translate(error, call)
  call.obstacle = error.message
  await sleep(10)
  return resultOf(job, call).catch((next) => recover(next, call, job))
}

/** What a caller is told of an error. Whatever is not translated here is a bug. */
export function translate(error: unknown, call: Call): unknown {
  if (error instanceof Refusal) return new SojournError(error.code, error.message)
  if (error instanceof UnreadableValue) return new SojournError('SESSION_UNREADABLE', error.message)
  if (isRebuild(error)) return call.failure(error.message)
  // Commands that share a wait are given the same failure, but only some of them may have been sent.
  if (error instanceof CallFailure) return call.failure(error.why)
  return error
}

function isRebuild(error: unknown): error is Error {
  return error instanceof TableClosed || error instanceof TableDamaged
}
