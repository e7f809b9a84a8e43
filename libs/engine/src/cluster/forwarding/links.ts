import type { Logger } from '#log'
import type { Holder } from '../known-member.js'
import type { Connect } from './channel.js'
import type { ClusterKeys } from './cluster-keys.js'
import { HolderLink } from './link.js'
import type { Welcome } from './messages.js'

const RECONNECT_MS = 100
/** How long a holder that failed a call ranks below the other holders. */
const AVOID_MS = 2000
/** The same for one that the log does not answer. If that lasts, it drops out of the membership by then. */
const STALLED_MS = 12_000

interface Contact {
  link?: HolderLink
  /** Why the last link to the holder was lost. Cleared when a new link opens. */
  problem?: string
  reconnectAt: number
  avoidedUntil: number
  isStalled?: boolean
}

/** This process's connections to holders, and what it has learnt of their health. */
export class Links {
  private readonly contacts = new Map<string, Contact>()
  private isClosed = false

  constructor(
    private readonly keys: ClusterKeys,
    private readonly connect: Connect,
    private readonly logger: Logger,
  ) {}

  /** Returns the first of the healthiest holders. */
  best(holders: readonly Holder[], readsAudit: boolean): Holder | undefined {
    const now = performance.now()
    let best: { holder: Holder; cost: number } | undefined
    for (const holder of holders) {
      const { problem, avoidedUntil } = this.contactOf(holder)
      // Reconnect in the background, so that no call waits for a holder that is still down.
      if (problem !== undefined) this.open(holder).catch(() => {})
      const trouble = problem !== undefined ? 4 : now < avoidedUntil ? 1 : 0
      const cost = trouble + (readsAudit && holder.audit !== 'current' ? 2 : 0)
      if (!best || cost < best.cost) best = { holder, cost }
    }
    return best?.holder
  }

  /** Rejects if the holder cannot be reached. */
  async open(holder: Holder): Promise<HolderLink> {
    const contact = this.contactOf(holder)
    const { link = this.connectTo(holder, contact) } = contact
    if (link.state === 'open') return link
    await link.opened
    contact.problem = undefined
    return link
  }

  avoid({ id }: Holder): void {
    const contact = this.contacts.get(id)
    if (contact) contact.avoidedUntil = Math.max(contact.avoidedUntil, performance.now() + AVOID_MS)
  }

  /** Drops the link to a member that has left. Its unanswered requests are rejected. */
  forget(member: string, why: string): void {
    const link = this.contacts.get(member)?.link
    this.contacts.delete(member)
    link?.lose(why)
  }

  close(): void {
    this.isClosed = true
    for (const member of this.contacts.keys()) this.forget(member, 'this process is closing')
  }

  private connectTo(holder: Holder, contact: Contact): HolderLink {
    if (this.isClosed) throw new Error('this process is closing')
    if (performance.now() < contact.reconnectAt) throw new Error(contact.problem)
    const onLost = (cause: string): void => {
      if (contact.problem !== undefined) {
        // A holder that shuts down closes its connections, so only a second failure in a row is worth a warning.
        if (contact.reconnectAt === 0 && this.contacts.has(holder.id))
          this.logger.warn({ member: holder.id, address: holder.tcp, cause }, 'cannot forward to a holder')
        contact.reconnectAt = performance.now() + RECONNECT_MS
      } else contact.reconnectAt = 0
      contact.problem = cause
      contact.link = undefined
    }
    const onPong = ({ isStalled }: Partial<Welcome>): void => {
      const hasJustStalled = isStalled && !contact.isStalled
      contact.isStalled = isStalled
      if (!hasJustStalled) return
      // The work that is waiting there would use up its time. It comes back if no other holder takes it.
      contact.avoidedUntil = performance.now() + STALLED_MS
      contact.link?.lose('the log does not answer it')
    }
    return (contact.link = new HolderLink(holder, this.keys, this.connect, onLost, onPong))
  }

  private contactOf({ id }: Holder): Contact {
    let contact = this.contacts.get(id)
    if (!contact) this.contacts.set(id, (contact = { reconnectAt: 0, avoidedUntil: 0 }))
    return contact
  }
}
