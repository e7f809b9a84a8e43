import { sizeOf, type Session } from '#domain'
import { CallFailure } from './calls.js'

/** The bound on calls in flight is bound enough for smaller answers. */
const SMALL_BYTES = 16 * 1024
const MAX_BYTES = 64 * 1024 * 1024

/**
 * Bounds the large answers that are built in one turn of the event loop. One barrier releases thousands of reads
 * together, and every answer is built before the first is sent, so small requests could otherwise fill the heap.
 */
export class AnswerBudget {
  private spent = 0

  /** A node inside an application has no bound: its caller takes each answer at once, and may never yield. */
  constructor(private readonly isBounded = true) {}

  /** Gives what `view` builds, or refuses before it is built. Small sessions are always served. */
  build(session: Session, withAttributes: boolean | undefined, view: () => string): string {
    if (this.spent >= MAX_BYTES && withAttributes !== false && isLarge(session))
      throw new CallFailure('the node is overloaded with large answers', false)
    const json = view()
    if (json.length <= SMALL_BYTES || !this.isBounded) return json
    if (this.spent === 0) setImmediate(() => (this.spent = 0))
    this.spent += json.length
    return json
  }
}

function isLarge({ attributes, notes }: Session): boolean {
  return (
    [...attributes.values(), ...notes.values()].reduce((sum, value) => sum + sizeOf(value), 0) > SMALL_BYTES
  )
}
