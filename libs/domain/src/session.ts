import type { RecentCommands } from './command-memory.js'
import type { Deadlines, SessionLink, Timeouts, Value } from './events.js'

/** A session's state, as folded from its commits. Immutable: every commit makes a new object. */
export interface Session extends Deadlines, Timeouts {
  readonly handle: string
  readonly application: string
  readonly idHash: string
  /** The session that ended when this one began, at a login. An erasure follows it. */
  readonly replaces: SessionLink | null

  /** The number, offset and time of the last commit. For an ended session, that is the commit that ended it. */
  readonly seq: number
  readonly offset: number
  readonly committedAt: number
  readonly version: number
  /** When the version last changed. After a restore, it distinguishes two contents that were given the same version. */
  readonly changedAt: number

  readonly principal: string | null
  readonly authType: string | null
  /** Orders a principal's sessions in the same way on every node. Zero if nobody has ever logged in. */
  readonly loginAt: number
  /** The time of the latest login. Null without a principal, or if the login was moved from another store. */
  readonly authenticatedAt: number | null
  readonly attributes: ReadonlyMap<string, Value>
  readonly notes: ReadonlyMap<string, Value>

  readonly createdAt: number
  readonly accessedAt: number
  readonly lastAccessedAt: number
  /** Whether a caller named the idle timeout. If not, it shortens when the application's does. */
  readonly hasOwnTimeout: boolean

  readonly isNew: boolean
  readonly passivated: boolean
  readonly ended: boolean

  readonly commands: RecentCommands
}

/** A time that is this far ahead came from a wrong clock. */
export const MISDATED_MS = 3_600_000

/** The time of a session's next commit. Writers' clocks differ, so it is not before the last, unless that was misdated. */
export function commitTime(session: Session | undefined, now: number): number {
  const last = session?.committedAt ?? now
  return last > now + MISDATED_MS ? now : Math.max(now, last)
}

export function expiresAt({ idleAt, lifetimeAt }: Session): number | null {
  return idleAt === null || (lifetimeAt !== null && lifetimeAt <= idleAt) ? lifetimeAt : idleAt
}

/** Whether the session is past a deadline, but its `expired` event has not been committed yet. */
export function isOverdue(session: Session, now: number): boolean {
  return !session.ended && now >= (expiresAt(session) ?? Infinity)
}

export function isLive(session: Session, now: number): boolean {
  return !session.ended && !isOverdue(session, now)
}

/** Whether this id opens the session. The comparison takes constant time. */
export function opens(idHash: string, session: Session | undefined): session is Session {
  if (!session || session.ended) return false
  let difference = idHash.length ^ session.idHash.length
  for (let i = 0; i < idHash.length; i++) difference |= idHash.charCodeAt(i) ^ session.idHash.charCodeAt(i)
  return difference === 0
}
