import type { InterceptorStack } from '#codec'
import { sealExposed, type Context, type Event, type Session } from '#domain'

/**
 * The attributes and notes that this node can read, and in which no credential is in the clear. They are immutable, and
 * a write hands its result to the cache, so a session's values are searched once, and not at every write.
 */
const sealed = new WeakSet<object>()

/**
 * Gives the events that seal what is stored in the clear. Throws `UnreadableValue` if the session has a value that this
 * node lacks the key for: with one of its own added, no node could read them all.
 */
export function sealStored(
  session: Session,
  written: readonly Event[],
  context: Context,
  stack: InterceptorStack,
): Event[] {
  if (sealed.has(session.attributes) && sealed.has(session.notes)) return []
  stack.assertKeysFor(session, written)
  return sealExposed(session, written, context)
}

/** Call this with the result of a write that created the session, or that had the events of `sealStored`. */
export function markSealed({ attributes, notes }: Session): void {
  sealed.add(attributes).add(notes)
}
