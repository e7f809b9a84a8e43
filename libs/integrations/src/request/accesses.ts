import { LRUCache } from 'lru-cache'
import type { Deadline, Session, Sessions } from '#contract'
import { isAccessDue, sendAccess } from '../tracking/background-access.js'
import { deadlineOf } from '../tracking/node-session.js'

const MAX_REMEMBERED = 20_000

/**
 * Extends the sessions that requests use, and lets no request wait for the log while its deadline is far off. Every use
 * reaches the node as an access, since only the node's clock and policy can tell whether it must be logged.
 */
export class Accesses {
  /** The deadlines of the sessions in use. A `#` field, so that logging this shows no id. */
  readonly #deadlines = new LRUCache<string, Deadline>({ max: MAX_REMEMBERED })

  constructor(private readonly sessions: Sessions) {}

  /** Reads a session and extends it. That is one call if the access is not expected to be logged, and else two. */
  async read(id: string): Promise<Session | null> {
    const known = this.#deadlines.get(id)
    if (known && !isAccessDue(known)) return this.remember(id, await this.sessions.access(id))
    const session = this.remember(id, await this.sessions.get(id))
    if (!session) return null
    await this.send(id, deadlineOf(session))
    return { ...session, expiresAt: expiryAfterAccess(session) }
  }

  /** Extends a session, with nobody to wait for it. */
  touch(id: string, deadline: Deadline | undefined): void {
    // Near the deadline there is one attempt, and the request's next touch is its retry.
    this.send(id, this.#deadlines.get(id) ?? deadline)?.catch(() => {})
  }

  private send(id: string, deadline: Deadline | undefined): Promise<void> | undefined {
    return sendAccess(this.sessions, id, deadline, async () => {
      this.remember(id, await this.sessions.access(id, { withAttributes: false }))
    })
  }

  private remember(id: string, session: Session | null): Session | null {
    if (session) this.#deadlines.set(id, deadlineOf(session))
    else this.#deadlines.delete(id)
    return session
  }
}

/** The earliest deadline that an access at this moment leaves. */
function expiryAfterAccess(session: Session): string | null {
  const { createdAt, expiresAt, maxInactiveSeconds, maxLifetimeSeconds } = session
  if (expiresAt === null || maxInactiveSeconds === 0) return expiresAt
  const lifetimeAt = Date.parse(createdAt) + (maxLifetimeSeconds ?? Infinity) * 1000
  const earned = Math.min(Date.now() + maxInactiveSeconds * 1000, lifetimeAt)
  return earned > Date.parse(expiresAt) ? new Date(earned).toISOString() : expiresAt
}
