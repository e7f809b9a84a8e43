import { sizeOf, type Session } from '#domain'
import { CallFailure, type Call } from '../calls/call.js'
import { SharedLimit } from './shared-limit.js'

/** Answers up to this size are not counted, since the limit on calls in flight already bounds their memory. */
export const SMALL_ANSWER_BYTES = 16 * 1024
const MAX_BYTES = 64 * 1024 * 1024

/**
 * Bounds the large answers that a node has begun to build and has not yet sent. A request of a few bytes can ask
 * for megabytes, and one barrier releases thousands of reads together, so they could otherwise fill the heap.
 */
export class AnswerBudget {
  private readonly bytes: SharedLimit
  /** The bytes of each application's finished answers, which are sent by the end of this event loop turn. */
  private readonly leaving = new Map<string, number>()

  /** An in-process node is unbounded: its caller takes each answer at once, and may never yield to the event loop. */
  constructor(
    applications: number,
    private readonly isBounded: boolean,
  ) {
    this.bytes = new SharedLimit(isBounded ? MAX_BYTES : Infinity, applications)
  }

  get heldBytes(): number {
    return this.bytes.total
  }

  /** Returns `view()`, or throws without calling it if the budget is used up. Small sessions are always served. */
  build(session: Session, withAttributes: boolean | undefined, view: () => string): string {
    const { application } = session
    if (this.bytes.isReachedBy(application) && withAttributes !== false && isLarge(session))
      throw overloadedWithAnswers()
    const json = view()
    if (json.length > SMALL_ANSWER_BYTES) this.holdUntilSent(application, json.length)
    return json
  }

  /** Counts a page's rows until it is sent. Returns false if the budget is used up, but never for a small page. */
  tryTake(call: Call, application: string, bytes: number): boolean {
    call.assertOpen()
    const before = countedOf(call.rowBytes)
    const after = countedOf(call.rowBytes + bytes)
    if (after > 0 && this.bytes.isReachedBy(application)) return false
    call.rowBytes += bytes
    if (after === 0) return true
    this.bytes.add(application, after - before)
    call.onRelease = () => {
      this.bytes.add(application, -after)
      this.holdUntilSent(application, after)
    }
    return true
  }

  take(call: Call, application: string, bytes: number): void {
    if (!this.tryTake(call, application, bytes)) throw overloadedWithAnswers()
  }

  /** Counts an unsent answer against the budget, from the next turn until the returned function is called. */
  hold(application: string, bytes: number): () => void {
    let held = 0
    const nextTurn = setImmediate(() => this.bytes.add(application, (held = bytes)))
    return () => {
      clearImmediate(nextTurn)
      this.bytes.add(application, -held)
    }
  }

  private holdUntilSent(application: string, bytes: number): void {
    if (!this.isBounded) return
    if (this.leaving.size === 0) setImmediate(() => this.sent())
    this.leaving.set(application, (this.leaving.get(application) ?? 0) + bytes)
    this.bytes.add(application, bytes)
  }

  private sent(): void {
    this.leaving.forEach((bytes, application) => this.bytes.add(application, -bytes))
    this.leaving.clear()
  }
}

function countedOf(rowBytes: number): number {
  return rowBytes > SMALL_ANSWER_BYTES ? rowBytes : 0
}

export function overloadedWithAnswers(): CallFailure {
  return new CallFailure('the node is overloaded with large answers', false)
}

function isLarge({ attributes, notes }: Session): boolean {
  const values = [...attributes.values(), ...notes.values()]
  return values.reduce((sum, value) => sum + sizeOf(value), 0) > SMALL_ANSWER_BYTES
}
