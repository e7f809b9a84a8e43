import type { Sessions, SojournError } from '#contract'
import { isRefusal } from '../tracking/refusals.js'

const REMEMBERED_MS = 60_000
const MAX_REMEMBERED = 50_000

/**
 * Distinguishes a cookie that a login has just replaced from one whose session has ended. A request that was sent
 * before the login's response arrived still has the old cookie, and giving it a new cookie would overwrite the login's.
 */
export class RecentLogins {
  /** Keyed by the id that was replaced, oldest first. */
  private readonly logins = new Map<string, { id: string; at: number }>()

  constructor(private readonly sessions: Sessions) {}

  add(replaced: string[], id: string): void {
    const at = performance.now()
    for (const old of replaced) {
      this.logins.delete(old)
      this.logins.set(old, { id, at })
    }
    for (const [old, login] of this.logins) {
      if (at - login.at < REMEMBERED_MS && this.logins.size <= MAX_REMEMBERED) break
      this.logins.delete(old)
    }
  }

  /** Whether a login in this process has replaced the id since that time. */
  replacedSince(id: string, since: number): boolean {
    return (this.logins.get(id)?.at ?? -Infinity) >= since
  }

  /** Whether a login in any process replaced this id in the last minute, and its session is still live. */
  async replaced(deadId: string): Promise<boolean> {
    if (this.replacedSince(deadId, performance.now() - REMEMBERED_MS))
      return (await this.sessions.get(this.logins.get(deadId)!.id, { consistency: 'fresh' })) !== null
    try {
      // An empty update changes nothing, but its error message tells whether the id was just renewed.
      await this.sessions.update(deadId, {}, { withAttributes: false })
      return false
    } catch (error) {
      if (!isRefusal(error, 'SESSION_NOT_FOUND')) throw error
      return (error as SojournError).justRenewed === true
    }
  }
}
