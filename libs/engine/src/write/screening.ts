import { sealExposed, type Context, type Event, type Session } from '#domain'

/**
 * The attributes and notes in which no credential is in the clear. They are immutable, and a write hands its result to
 * the cache, so a session's values are searched once while it is in memory, and not at every write.
 */
const screened = new WeakSet<object>()

/** The events that seal what an earlier release, or a writer with another policy, stored in the clear. */
export function screen(session: Session, written: readonly Event[], context: Context): Event[] {
  return screened.has(session.attributes) && screened.has(session.notes)
    ? []
    : sealExposed(session, written, context)
}

/** Call this with the result of a write that created the session, or that had the events of `screen`. */
export function markScreened({ attributes, notes }: Session): void {
  screened.add(attributes).add(notes)
}
