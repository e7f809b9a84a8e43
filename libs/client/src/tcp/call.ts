import {
  LIMITS,
  OPERATIONS,
  SojournError,
  takes,
  type Lane,
  type Method,
  type OperationTraits,
} from '#contract'
import type { ClientSettings } from './options.js'

/** The fields of a request that the transport itself acts on. */
export interface Envelope {
  id?: unknown
  timeoutMs?: number
  consistency?: string
  withAttributes?: boolean
  member?: string
  leave?: boolean
  after?: string
  handle?: string
  elapsedMs?: number
}

/** How many bytes the calls of one message may take; the rest is left for the pattern and the API key. */
export const MESSAGE_BYTES = LIMITS.requestBytes - 4096
/** The most that `encode` and the frame add for a request. */
const ADDED_BYTES = 96
/** Extra time to wait for a bulk change's progress: a busy node reads the call late, and starts its timeout then. */
const PROGRESS_GRACE_MS = 1000

/** One call, from its first attempt to its answer. Times are those of `performance.now()`. */
export class ClientCall {
  readonly operation: OperationTraits
  readonly lane: Lane
  readonly timeoutMs: number
  readonly deadline: number
  readonly bytes: number
  /** The id or handle of the session that the call is about, if any. */
  readonly id?: string
  readonly handle?: string
  /** The consumer group member that this poll is for, and whether the member is leaving its group. */
  readonly member?: string
  readonly leaves: boolean

  attempts = 0
  /** When a refused call goes out again; Infinity while it is queued or in flight. */
  retryAt = Infinity
  /** Whether the call has been sent to a node that has not answered yet. */
  isInFlight = false
  /** An earlier attempt may have been carried out. */
  inDoubt = false
  /** Why the last attempt failed. */
  problem?: string
  noHistory?: true
  settled = false

  /** The request's JSON as it was when the call was made, without the closing brace. */
  private readonly text: string
  private readonly graceMs: number
  /** The request's own `elapsedMs`: how long before this call its command was first sent. */
  private readonly earlierMs: number
  private firstSentAt = 0

  constructor(
    readonly method: Method,
    request: Envelope,
    defaults: ClientSettings,
    readonly resolve: (result: unknown) => void,
    readonly reject: (error: SojournError) => void,
  ) {
    this.operation = OPERATIONS[method]
    // An access that wants no values is made for its commit, which would hold up the reads in its message.
    this.lane = method === 'access' && request.withAttributes === false ? 'write' : this.operation.lane
    this.timeoutMs = request.timeoutMs ?? defaults.timeoutMs
    if (!Number.isInteger(this.timeoutMs) || this.timeoutMs < 1 || this.timeoutMs > LIMITS.timeoutMs) {
      const message = `field "timeoutMs" must be a whole number from 1 to ${LIMITS.timeoutMs}`
      throw new SojournError('INVALID_REQUEST', message)
    }
    this.deadline = performance.now() + this.timeoutMs
    this.id = typeof request.id === 'string' ? request.id : undefined
    this.handle = typeof request.handle === 'string' ? request.handle : undefined
    this.member = request.member
    this.leaves = request.leave === true
    this.graceMs = this.operation.isBulk && request.handle === undefined ? PROGRESS_GRACE_MS : 0
    this.earlierMs = request.elapsedMs ?? 0

    if (request.timeoutMs !== undefined) request.timeoutMs = undefined
    if (defaults.consistency && takes(method, 'consistency')) request.consistency ??= defaults.consistency
    const json = stringify(request)
    this.text = json === '{}' ? '{' : `${json.slice(0, -1)},`
    this.bytes = Buffer.byteLength(json) + ADDED_BYTES
    if (this.bytes > MESSAGE_BYTES) {
      throw new SojournError('TOO_LARGE', `the request is over the limit of ${LIMITS.requestBytes} bytes`)
    }
  }

  /** Returns the JSON of the next attempt, and marks the call as in flight. */
  encode(now: number): string {
    // The node's deadline is a little before ours, so that its error, which names the cause, arrives in time.
    const left = this.deadline - now
    const timeoutMs = Math.max(1, Math.floor(left - Math.min(left / 10, 100)))
    if (this.attempts++ === 0) this.firstSentAt = now - this.earlierMs
    // A node remembers a command id for a limited time, so a retry says how old it is.
    const age =
      this.attempts > 1 && takes(this.method, 'commandId')
        ? `,"elapsedMs":${Math.ceil(now - this.firstSentAt)}`
        : ''
    this.isInFlight = true
    return `${this.text}"timeoutMs":${timeoutMs}${age},"method":"${this.method}"}`
  }

  /** When to stop waiting. No attempt is sent after the deadline, but one that is in flight may be answered later. */
  get givenUpAt(): number {
    return this.isInFlight ? this.deadline + this.graceMs : this.deadline
  }

  /** True of a write that some node may have carried out. */
  get mayHaveApplied(): boolean {
    return this.operation.writes === true && (this.inDoubt || this.isInFlight)
  }

  /** The error for a call that got no definite answer. `UNAVAILABLE` promises that nothing was changed. */
  unanswered(why: string): SojournError {
    return this.mayHaveApplied
      ? new SojournError('OUTCOME_UNKNOWN', `${this.method} may or may not have applied: ${why}`)
      : new SojournError('UNAVAILABLE', `${this.method} failed: ${why}`, { noHistory: this.noHistory })
  }
}

function stringify(request: Envelope): string {
  if ('method' in request) throw new SojournError('INVALID_REQUEST', 'unknown field "method"')
  try {
    return JSON.stringify(request)
  } catch (cause) {
    throw new SojournError('INVALID_REQUEST', 'the request holds a value that JSON cannot carry', { cause })
  }
}
