import { type Sessions, SojournError } from '#contract'
import { OUTAGE_MS } from './attempts.js'

export interface WatchedSession {
  /** Undefined while there is no stored session. */
  readonly id?: string
  /** True during a commit, which may be renewing the id. The old id then stops working, but the session lives on. */
  readonly isSaving: boolean
  /**
   * Called once, with `SESSION_NOT_FOUND` when the session has ended, or with `UNAVAILABLE` when it could have done so
   * unnoticed for too long. The watcher then stops watching it.
   */
  ended(cause: SojournError): void
}

/** An end must be noticed within 2 s (see `RequestSession.signal`). This leaves over half of that for the read. */
const PERIOD_MS = 750

/**
 * Detects the end of the sessions that streams and sockets depend on, by polling each session. Listening for events
 * would need an API key with the `events` scope, and a scavenger to announce an expiry.
 */
export class EndWatcher {
  /** For each, since when its session has been asked for in vain, by `performance.now()`. */
  private readonly watched = new Map<WatchedSession, number | undefined>()
  private readonly reading = new Set<string>()
  private timer?: NodeJS.Timeout

  constructor(private readonly sessions: Sessions) {}

  /** Returns a function that stops watching. */
  watch(each: WatchedSession): () => void {
    this.watched.set(each, undefined)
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
    const now = performance.now()
    for (const [each, askedAt = now] of this.watched) {
      const { id } = each
      this.watched.set(each, id === undefined ? undefined : askedAt)
      if (id === undefined) continue
      if (now - askedAt >= OUTAGE_MS)
        this.end(
          each,
          new SojournError('UNAVAILABLE', `a session could not be confirmed for ${OUTAGE_MS} ms`),
        )
      else if (!this.reading.has(id) && !byId.get(id)?.push(each)) byId.set(id, [each])
    }
    for (const [id, watchers] of byId) void this.read(id, watchers)
  }

  private async read(id: string, watchers: WatchedSession[]): Promise<void> {
    this.reading.add(id)
    // A `local` read could miss a logout through another node. A read that fails does not count as an end.
    const session = await this.sessions.get(id, { consistency: 'fresh' }).catch(() => undefined)
    this.reading.delete(id)
    if (session === undefined) return
    for (const each of watchers) {
      if (!this.watched.has(each)) continue
      if (session !== null || each.id !== id || each.isSaving) this.watched.set(each, undefined)
      else this.end(each, new SojournError('SESSION_NOT_FOUND', 'the session has ended'))
    }
  }

  private end(each: WatchedSession, cause: SojournError): void {
    this.watched.delete(each)
    each.ended(cause)
  }
}
