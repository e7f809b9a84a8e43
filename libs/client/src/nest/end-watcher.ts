import type { Sessions } from '#contract'

export interface WatchedSession {
  /** Undefined while there is no stored session. */
  readonly id?: string
  /** Its own commit may be renewing the id, and then the old id stops working although the session has not ended. */
  readonly isSaving: boolean
  /** Called once, and ends the watch. */
  ended(): void
}

/** Leaves more than half of the promised 2 s for the read. */
const PERIOD_MS = 750

/**
 * Notices the end of the sessions that streams and sockets depend on, by reading each of them in turn. Listening
 * for events would need a key with the `events` scope, and a scavenger to announce an expiry.
 */
export class EndWatcher {
  private readonly watched = new Set<WatchedSession>()
  private readonly reading = new Set<string>()
  private timer?: NodeJS.Timeout

  constructor(private readonly sessions: Sessions) {}

  /** Gives the function that stops watching. */
  watch(each: WatchedSession): () => void {
    this.watched.add(each)
    this.timer ??= setInterval(() => this.check(), PERIOD_MS).unref()
    return () => void this.watched.delete(each)
  }

  stop(): void {
    this.watched.clear()
    clearInterval(this.timer)
    this.timer = undefined
  }

  /** One read for each session, however many watch it. A client sends the reads of one turn together. */
  private check(): void {
    if (this.watched.size === 0) return this.stop()
    const byId = new Map<string, WatchedSession[]>()
    for (const each of this.watched) {
      const { id } = each
      if (id === undefined || this.reading.has(id)) continue
      if (!byId.get(id)?.push(each)) byId.set(id, [each])
    }
    for (const [id, watchers] of byId) void this.read(id, watchers)
  }

  private async read(id: string, watchers: WatchedSession[]): Promise<void> {
    this.reading.add(id)
    // A `local` read could miss a session that has only just begun. A read that fails does not count as an end.
    const session = await this.sessions.get(id, { consistency: 'fresh' }).catch(() => undefined)
    this.reading.delete(id)
    if (session !== null) return
    for (const each of watchers) {
      if (each.id === id && !each.isSaving && this.watched.delete(each)) each.ended()
    }
  }
}
