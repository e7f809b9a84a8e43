import type { Sessions } from '#contract'

export interface WatchedSession {
  /** Undefined while there is no stored session. */
  readonly id?: string
  /** True during a commit, which may be renewing the id. The old id then stops working, but the session lives on. */
  readonly isSaving: boolean
  /** Called once when the session has ended. The watcher then stops watching it. */
  ended(): void
}

/** An end must be noticed within 2 s (see `RequestSession.signal`). This leaves over half of that for the read. */
const PERIOD_MS = 750

/**
 * Detects the end of the sessions that streams and sockets depend on, by polling each session. Listening for events
 * would need an API key with the `events` scope, and a scavenger to announce an expiry.
 */
export class EndWatcher {
  private readonly watched = new Set<WatchedSession>()
  private readonly reading = new Set<string>()
  private timer?: NodeJS.Timeout

  constructor(private readonly sessions: Sessions) {}

  /** Returns a function that stops watching. */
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

  /** One read per session, however many watch it. `SessionClient` batches the reads of one event-loop turn. */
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
    // A `local` read could miss a logout through another node. A read that fails does not count as an end.
    const session = await this.sessions.get(id, { consistency: 'fresh' }).catch(() => undefined)
    this.reading.delete(id)
    if (session !== null) return
    for (const each of watchers) {
      if (each.id === id && !each.isSaving && this.watched.delete(each)) each.ended()
    }
  }
}
