import type { Sessions } from '#contract'
import type { NodeSession } from '../tracking/node-session.js'

/** The sessions that one request has logged out of, until the node has ended them. */
export class Logouts {
  /** The next commit ends each under the id that it has by then, since a login may be renewing it. */
  private readonly pending: NodeSession[] = []
  private readonly failed: NodeSession[] = []

  constructor(
    private readonly sessions: Sessions,
    private readonly onEnded: () => void,
  ) {}

  add(session: NodeSession): void {
    this.pending.push(session)
  }

  /** A failure is reported once, so it is tried again only when the handler asks: by `save`, `login` or `logout`. */
  retry(): void {
    this.pending.push(...this.failed.splice(0))
  }

  /** Returns undefined if there is nothing to end. `replaced` is the one that another user's login ends. */
  commit(replaced?: NodeSession): Promise<void> | undefined {
    const stored = this.pending.splice(0).filter(({ id }) => id !== undefined)
    if (stored.length === 0) return undefined
    const ending = stored.map((each) =>
      this.sessions.invalidate(each.id!, { reason: each === replaced ? 'replaced' : 'logout' }),
    )
    return Promise.all(ending).then(this.onEnded, (error: unknown) => {
      this.failed.push(...stored)
      throw error
    })
  }
}
