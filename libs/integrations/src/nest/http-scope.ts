import { SojournError } from '#contract'
import { Autosave, AUTOSAVE_MS } from './autosave.js'
import { logLateCookie, logLateFailure } from './exceptions.js'
import type { HttpExchange } from './http-exchange.js'
import { type Lookup, Scope, type ScopeServices } from './scope.js'

/** Faster requests skip the check for a concurrent login: one is just as likely while the response is in transit. */
const QUICK_MS = 50

/** The session of an HTTP request. Handles the cookie, and a response that turns into a stream. */
export class HttpScope extends Scope {
  private readonly openedAt = performance.now()
  private autosave?: Autosave
  private isStreaming = false
  private loggedIn = false
  private loggedOut = false
  private stillLive = true

  constructor(
    services: ScopeServices,
    lookup: Lookup,
    private readonly exchange: HttpExchange,
  ) {
    super(services, lookup)
    if (exchange.isOver) {
      this.session.skipIfEmpty()
      this.finish()
      return
    }
    const release = this.keepAlive.hold()
    exchange.response.once('close', () => {
      this.finish()
      this.autosave?.stop()
      release()
      // If no headers were sent, the handler was refused, or is still running and will commit later.
      if (exchange.response.headersSent) this.saveLate()
    })
    exchange.respondWith({
      commit: () => this.commitForHeaders(),
      cookie: () => this.cookie(),
      streaming: () => this.streaming(),
    })
  }

  override commit(): Promise<unknown> | undefined {
    const committing = super.commit()
    return this.lookup.otherLiveIds.length > 0 ? committing?.then(() => this.endOtherSessions()) : committing
  }

  private cookie(): string | undefined {
    const { session, lookup, services } = this
    const id = session.issued === undefined && this.rolls() && this.stillLive ? session.id : session.issued
    if (id === undefined) return undefined
    const overtaken =
      !this.loggedIn && lookup.ids.some((old) => services.logins.replacedSince(old, this.openedAt))
    if (overtaken && id !== null) return undefined
    return services.cookie.header(this.exchange.request, id, session.maxAgeSeconds)
  }

  private streaming(): void {
    if (this.over) return
    this.isStreaming = true
    this.changed()
    if (this.guarded) this.watch()
  }

  override requested(extend: boolean | undefined): void {
    super.requested(extend)
    this.changed()
  }

  override changed(): void {
    if (!this.over && !this.isStreaming) return
    this.autosave ??= new Autosave(() => this.saveLate())
    this.autosave.run(this.over ? AUTOSAVE_MS : Infinity)
  }

  override issued(id: string | null, byLogin: boolean): void {
    super.issued(id, byLogin)
    this.loggedOut ||= id === null
    this.loggedIn ||= byLogin
    if (id !== null && (this.isStreaming || this.exchange.response.writableFinished)) logLateCookie()
    if (byLogin) this.services.logins.add(this.lookup.ids, id!)
  }

  override mayCreate(): Promise<void> | undefined {
    const { stored, ids } = this.lookup
    if (stored || this.loggedIn || ids.length === 0) return undefined
    return Promise.all(ids.map((id) => this.services.logins.replaced(id))).then((replaced) => {
      if (replaced.includes(true))
        throw new SojournError('SESSION_NOT_FOUND', 'no live session has this id: it has just been renewed', {
          justRenewed: true,
        })
    })
  }

  override ended(): void {
    super.ended()
    if (this.guarded && this.isStreaming && this.exchange.isOpen) this.exchange.cutOff()
  }

  /** Commits. Before a rolling cookie is resent, checks that no login has renewed its id while this request ran. */
  private commitForHeaders(): Promise<unknown> | undefined {
    const committing = this.commit()
    const { id, issued } = this.session
    const isQuick = performance.now() - this.openedAt < QUICK_MS
    if (committing || isQuick || id === undefined || issued !== undefined || !this.rolls()) return committing
    return this.services.sessions.get(id).then(
      (session) => (this.stillLive = session !== null),
      () => (this.stillLive = false),
    )
  }

  private rolls(): boolean {
    return (
      this.extend !== false && !this.lookup.byTicket && this.services.cookie.rolls(this.session.maxAgeSeconds)
    )
  }

  /**
   * Ends the sessions of the browser's other cookies. One of them would otherwise take over after a logout, or in a
   * request that was sent with the id that a login has since replaced.
   */
  private async endOtherSessions(): Promise<void> {
    if (this.loggedOut || this.loggedIn)
      await Promise.all(this.lookup.otherLiveIds.splice(0).map((id) => this.services.sessions.invalidate(id)))
  }

  /** Saves changes made after the headers were sent. A failure can no longer fail the response, so it is logged. */
  private saveLate(): void {
    this.commit()?.catch(logLateFailure)
  }
}
