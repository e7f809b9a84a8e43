import { Listing } from './listing.js'
import type { Migration } from './migration.js'
import { isSession, isUnreadable } from './old-store.js'
import { hasCookie } from './own-sessions.js'

export interface OldLogin {
  id: string
  issuer: string | undefined
}

type ByPrincipal = Map<string, OldLogin[]>

/**
 * Finds a user's sessions in the old store. That has no index, so all of it is read. One search runs at a time, and
 * those who ask meanwhile share the next, since the one under way may have passed a login that they know of.
 */
export class OldLogins {
  private last: Promise<unknown> = Promise.resolve()
  private next?: { wanted: ByPrincipal; done: Promise<void> }

  constructor(private readonly migration: Migration) {}

  /** Rejects if the old store cannot be listed whole. */
  async of(principal: string): Promise<OldLogin[]> {
    const { wanted, done } = (this.next ??= this.queueSearch())
    if (!wanted.has(principal)) wanted.set(principal, [])
    await done
    // A listing may give an id twice.
    return [...new Map(wanted.get(principal)!.map((login) => [login.id, login])).values()]
  }

  private queueSearch(): { wanted: ByPrincipal; done: Promise<void> } {
    const wanted: ByPrincipal = new Map()
    const done = this.last.then(() => {
      this.next = undefined
      return Listing.use(this.migration.old, (listing) => listing.each((id) => this.check(id, wanted)))
    })
    this.last = done.catch(() => {})
    return { wanted, done }
  }

  private async check(id: string, wanted: ByPrincipal): Promise<void> {
    const { old, context } = this.migration
    const data = await old.get(id).catch((error: unknown) => {
      if (!isUnreadable(error)) throw error
    })
    if (!isSession(data) || !hasCookie(data)) return
    const principal = this.principalIn(data)
    if (principal !== null) wanted.get(principal)?.push({ id, issuer: context.issuerOf(data) })
  }

  /** The option `principal` may throw on another application's data, which is then nobody's session here. */
  private principalIn(data: object): string | null {
    try {
      return this.migration.context.principalOf(data)
    } catch {
      return null
    }
  }
}
