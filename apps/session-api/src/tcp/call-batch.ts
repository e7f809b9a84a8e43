// `sojourn.batch`, in which `SessionClient` sends all of its calls.
import { LIMITS, quote, SojournError, type Method } from '#contract'
import { SMALL_ANSWER_BYTES, type Caller, type SessionNode } from '#engine'
import { invalid, isObject } from '#host'

interface Batch {
  node: Pick<SessionNode, 'budget' | 'call'>
  caller: Caller
  gone: AbortSignal
  errorJson(this: void, error: unknown): string
}

/** Runs the calls of one batch side by side. A failed call gets an error entry of its own. */
export async function answerBatch(
  calls: unknown[],
  { node, caller, gone, errorJson }: Batch,
): Promise<string> {
  /** An answer waits for the slowest call of its batch, and counts against the budget until then. */
  const releases: (() => void)[] = []
  const entryOf = async (call: unknown): Promise<string> => {
    try {
      if (!isObject(call)) throw invalid('a call must be an object')
      const { method, ...request } = call
      if (typeof method !== 'string') throw unknown('method', method)
      const { json } = await node.call(caller, method as Method, request, gone)
      if (json.length > SMALL_ANSWER_BYTES)
        releases.push(node.budget.hold(caller.application.name, json.length))
      return `{"result":${json}}`
    } catch (error) {
      return `{"error":${errorJson(error)}}`
    }
  }
  const [first = '', ...rest] = await Promise.all(calls.map(entryOf))
  for (const release of releases) release()
  // Unlike `join`, concatenation defers copying until the socket write, where unsent output is bounded.
  return `[${rest.reduce((all, next) => `${all},${next}`, first)}]`
}

export function callsIn(batch: Record<string, unknown>): unknown[] {
  for (const name in batch) if (name !== 'calls' && name !== 'apiKey') throw unknown('field', name)
  const { calls } = batch
  if (!Array.isArray(calls)) throw invalid('field "calls" must be an array')
  if (calls.length > LIMITS.batchCalls) {
    throw new SojournError('TOO_LARGE', `the batch is over the limit of ${LIMITS.batchCalls} calls`)
  }
  return calls
}

export function unknown(kind: string, name: unknown): SojournError {
  return invalid(typeof name === 'string' ? `unknown ${kind} ${quote(name)}` : `the ${kind} must be a string`)
}
