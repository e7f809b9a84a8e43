import { JUST_RENEWED, SojournError } from '#contract'
import { Autosave, AUTOSAVE_MS } from './autosave.js'
import { logLateCookie, logLateFailure } from './exceptions.js'
import type { HttpExchange } from './http-exchange.js'
import { type Lookup, Scope, type ScopeServices } from './scope.js'

/** A request this quick is no more likely to be overtaken by a login than its answer is on the network. */
const QUICK_MS = 50

/** The session of an HTTP request: its cookie, and the stream that it may become. */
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
      // With no headers sent, the handler is still running or has been refused, and commits in its own time.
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
      if (replaced.includes(true)) throw new SojournError('SESSION_NOT_FOUND', JUST_RENEWED)
    })
  }

  override ended(): void {
    super.ended()
    if (this.guarded && this.isStreaming && this.exchange.isOpen) this.exchange.cutOff()
  }

  /** A rolling cookie must not bring back an id that a login has renewed while this request ran. */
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

  /** The browser's other cookie would take over after a logout, and in a request that a login has overtaken. */
  private async endOtherSessions(): Promise<void> {
    if (this.loggedOut || this.loggedIn)
      await Promise.all(this.lookup.otherLiveIds.splice(0).map((id) => this.services.sessions.invalidate(id)))
  }

  /** What changes after the headers have left can no longer fail the response, but is kept. */
  private saveLate(): void {
    this.commit()?.catch(logLateFailure)
  }
}
