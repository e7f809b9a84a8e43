// `sojourn.batch`, in which `SessionClient` sends all of its calls.
import { LIMITS, METHODS, quote, SojournError, type Method } from '#contract'
import { SMALL_ANSWER_BYTES, type Answer, type Caller, type Reply, type SessionNode } from '#engine'
import { invalid, isObject } from '#host'

const KNOWN_METHODS = new Set<unknown>(METHODS)

/** Starts the calls of one batch and collects their answers. A failed call gets an error entry of its own. */
export class CallBatch {
  private readonly entries: string[] = []
  /** An answer waits for the slowest call of its batch, and counts against the budget until then. */
  private readonly releases: (() => void)[] = []
  private unanswered = 0

  constructor(
    private readonly node: Pick<SessionNode, 'budget' | 'start'>,
    private readonly caller: Caller,
    private readonly errorJson: (error: unknown) => string,
    private readonly finish: (json: string) => void,
  ) {}

  start(calls: readonly unknown[], gone: AbortSignal): void {
    if (calls.length === 0) return this.finish('[]')
    this.unanswered = calls.length
    for (const call of calls) {
      const reply = new BatchReply(this, this.entries.push('') - 1)
      if (!isObject(call)) reply.reject(invalid('a call must be an object'))
      else if (!KNOWN_METHODS.has(call.method)) reply.reject(unknown('method', call.method))
      else {
        const method = call.method as Method
        // When `method` is the last property, deleting it is far cheaper than copying the call without it.
        delete call.method
        this.node.start(this.caller, method, call, reply, gone)
      }
    }
  }

  succeeded(index: number, json: string): void {
    if (json.length > SMALL_ANSWER_BYTES)
      this.releases.push(this.node.budget.hold(this.caller.application.name, json.length))
    this.answered(index, `{"result":${json}}`)
  }

  failed(index: number, error: unknown): void {
    this.answered(index, `{"error":${this.errorJson(error)}}`)
  }

  private answered(index: number, entry: string): void {
    this.entries[index] = entry
    if (--this.unanswered > 0) return
    for (const release of this.releases) release()
    // Unlike `join`, concatenation defers copying until the socket write, where unsent output is bounded.
    this.finish(`[${this.entries.reduce((all, next) => `${all},${next}`)}]`)
  }
}

class BatchReply implements Reply<Answer> {
  constructor(
    private readonly batch: CallBatch,
    private readonly index: number,
  ) {}

  resolve({ json }: Answer): void {
    this.batch.succeeded(this.index, json)
  }

  reject(error: unknown): void {
    this.batch.failed(this.index, error)
  }
}

/** `bare` lists the calls that want only deadlines back. It travels outside the payload, so older nodes ignore it. */
export function callsIn(batch: Record<string, unknown>, bare: unknown = []): unknown[] {
  for (const name in batch) if (name !== 'calls' && name !== 'apiKey') throw unknown('field', name)
  const { calls } = batch
  if (!Array.isArray(calls)) throw invalid('field "calls" must be an array')
  if (calls.length > LIMITS.batchCalls) {
    throw new SojournError('TOO_LARGE', `the batch is over the limit of ${LIMITS.batchCalls} calls`)
  }
  const isCall = (index: unknown): index is number =>
    Number.isInteger(index) && isObject(calls[index as number])
  if (!Array.isArray(bare) || !bare.every(isCall))
    throw invalid('field "bare" must list calls by their indexes')
  for (const index of bare) (calls[index] as Record<string, unknown>).bare = true
  return calls
}

export function unknown(kind: string, name: unknown): SojournError {
  return invalid(typeof name === 'string' ? `unknown ${kind} ${quote(name)}` : `the ${kind} must be a string`)
}
