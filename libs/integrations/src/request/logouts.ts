import type { Sessions } from '#contract'
import type { NodeSession } from '../tracking/node-session.js'
import type { Attempt } from './attempts.js'
import type { Lookup } from './lookup.js'
import { endIfJustRenewed } from './replaced-cookies.js'

type Ending = Pick<NodeSession, 'id'> & { isDead?: true }

/** The sessions that one request has logged out of, until the node has ended them. */
export class Logouts {
  /** The next commit ends each under the id that it has by then, since a login may be renewing it. */
  private readonly pending: Ending[] = []
  private readonly failed: Ending[] = []
  /** The user whose session the request loaded, which a parallel login may have given another id since. */
  private readonly principal?: string
  /** The live sessions of the browser's other cookies. */
  private otherIds: string[]
  /** The caller's ids that opened nothing, perhaps because a login had just renewed them. */
  private readonly deadIds: string[]

  constructor(
    private readonly sessions: Sessions,
    { ids, stored, otherLiveIds }: Pick<Lookup, 'ids' | 'stored' | 'otherLiveIds'>,
    private readonly onEnded: () => void,
  ) {
    this.principal = stored?.session.principal ?? undefined
    this.otherIds = otherLiveIds
    this.deadIds = ids.filter((id) => id !== stored?.id && !otherLiveIds.includes(id))
  }

  add(session: NodeSession): void {
    this.pending.push(session, ...this.deadIds.splice(0).map((id): Ending => ({ id, isDead: true })))
  }

  /** For when the browser's cookie changes. One of its other sessions could otherwise take over, even a planted one. */
  addOthers(): void {
    this.pending.push(...this.otherIds.map((id) => ({ id })))
    this.otherIds = []
  }

  /** Likewise, but at once, for a first write. If this fails, there must be no new cookie. */
  async endOthers(): Promise<void> {
    await Promise.all(this.otherIds.map((id) => this.sessions.invalidate(id)))
    this.otherIds = []
  }

  /** A failure is reported once, so it is tried again only when the handler asks: by `save`, `login` or `logout`. */
  retry(): void {
    this.pending.push(...this.failed.splice(0))
  }

  /** Returns undefined if there is nothing to end. `replaced` is the one that another user's login ends. */
  commit(attempt: Attempt, replaced?: NodeSession): Promise<void> | undefined {
    const stored = this.pending.splice(0).filter(({ id }) => id !== undefined)
    if (stored.length === 0) return undefined
    const ending = stored.map((each) => attempt(() => this.end(each, each === replaced)))
    return Promise.all(ending).then(this.onEnded, (error: unknown) => {
      this.failed.push(...stored)
      throw error
    })
  }

  private end({ id, isDead }: Ending, isReplaced: boolean): Promise<void> {
    if (isDead) return endIfJustRenewed(this.sessions, id!)
    return this.sessions.invalidate(id!, isReplaced ? { reason: 'replaced' } : { principal: this.principal })
  }
}
