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

  /** Comes before the answer is built, so that a refusal costs little. Small sessions are still served. */
  assertRoom({ attributes, notes }: Session): void {
    if (this.spent < MAX_BYTES) return
    const bytes = [...attributes.values(), ...notes.values()].reduce((sum, value) => sum + sizeOf(value), 0)
    if (bytes > SMALL_BYTES) throw new CallFailure('the node is overloaded with large answers', false)
  }

  spend(bytes: number): void {
    if (bytes <= SMALL_BYTES) return
    if (this.spent === 0) setImmediate(() => (this.spent = 0))
    this.spent += bytes
  }
}
