import { type NewSession, type SessionWithId, SojournError } from '#contract'
import { Autosave, AUTOSAVE_MS } from './autosave.js'
import { createInPlaceOf, wereJustReplaced } from './replaced-cookies.js'
import { Scope } from './scope.js'
import { type CookieToSet, isMaxAge, MAX_AGE_NOTE } from './session-cookie.js'

/** No login can overtake a request this quickly: it takes two commits after the read that found the id live. */
const QUICK_MS = 2

/** The session of a browser's request: when its cookie is sent, and what becomes of it while the response streams. */
export abstract class CookieScope extends Scope {
  protected isStreaming = false

  private autosave?: Autosave
  private loggedIn = false
  /** A parallel login has given the browser a cookie, which this response must leave alone. */
  private isOvertaken = false

  /** Whether the browser's cookie is of no use, or missing, until it gets this response's. */
  get hasNewId(): boolean {
    return typeof this.commits.issued === 'string'
  }

  protected abstract get isHttps(): boolean

  protected abstract readonly headersSent: boolean

  /** Breaks off a response that is still streaming. Without a `failure`, an event stream ends cleanly. */
  protected abstract cutOff(failure?: Error): void

  /** The last commit before the headers leave. Ask for the `cookie` once it has settled, also if it fails. */
  commitForHeaders(): Promise<unknown> | undefined {
    const committing = this.commit()
    if (!committing) return this.checkOvertaken()
    return Promise.allSettled([committing])
      .then(() => this.checkOvertaken())
      .then(() => committing)
  }

  /** The cookie that the response must set or clear, if any. */
  cookie(): CookieToSet | undefined {
    const { issued } = this.commits
    const id = issued === undefined && this.rolls() ? this.id : issued
    if (id === undefined || (id !== null && this.isOvertaken && !this.loggedIn)) return undefined
    return this.services.cookie.toSet(id, this.isHttps, this.maxAgeSeconds)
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
    this.loggedIn ||= byLogin
    if (id === null || !this.headersSent) return
    this.services.logger.warn(
      'A session was begun or logged in after the headers had left, which is too late for its cookie',
    )
  }

  override async mayCreate(): Promise<void> {
    const { stored, ids } = this.lookup
    if (stored || this.decidesCookie || !(await wereJustReplaced(this.services.sessions, ids))) return
    throw new SojournError('SESSION_NOT_FOUND', 'a login has just replaced this cookie', {
      justRenewed: true,
    })
  }

  override createForLogin(fields: NewSession): Promise<SessionWithId | undefined> {
    return createInPlaceOf(this.services.sessions, this.lookup, fields)
  }

  override ended(cause: SojournError): void {
    super.ended(cause)
    if (this.guarded && this.isStreaming) this.cutOff()
  }

  /** The last commit of a streamed response, whose end waits for it. If it fails, the response has been broken off. */
  protected commitForEnd(): Promise<unknown> | undefined {
    return this.commit()?.catch((error: Error) => this.failedLate(error))
  }

  /** A stream that went on, or ended cleanly, would tell its reader that all was well. */
  protected override failedLate(error: Error): void {
    super.failedLate(error)
    if (this.isStreaming && !this.over) this.cutOff(error)
  }

  /** Called when the headers have left and the response stays open. */
  protected streaming(): void {
    if (this.over) return
    this.isStreaming = true
    this.changed()
    if (this.guarded) this.watch()
  }

  protected override finish(): void {
    super.finish()
    this.autosave?.stop()
  }

  /** The cookie lifetime that the session's login asked for, if any. */
  private get maxAgeSeconds(): number | undefined {
    const noted = this.commits.notes[MAX_AGE_NOTE]
    return isMaxAge(noted) ? noted : undefined
  }

  /** A login or a logout of this request has the last word on the cookie, whatever a parallel login has set. */
  private get decidesCookie(): boolean {
    return this.loggedIn || this.commits.hasLoggedOut
  }

  private rolls(): boolean {
    return this.extend !== false && !this.lookup.byTicket && this.services.cookie.rolls(this.maxAgeSeconds)
  }

  /** If the node cannot say, a rolling cookie is held back, and a new one is sent, since its data would be lost. */
  private checkOvertaken(): Promise<unknown> | undefined {
    const { id, commits, lookup, services } = this
    if (id === undefined || this.decidesCookie) return undefined
    const note = (isOvertaken: boolean): boolean => (this.isOvertaken = isOvertaken)
    if (commits.issued !== undefined)
      return wereJustReplaced(services.sessions, lookup.ids).then(note, () => note(false))
    if (!this.rolls() || performance.now() - commits.answeredAt < QUICK_MS) return undefined
    return services.sessions.get(id).then(
      (session) => note(session === null),
      () => note(true),
    )
  }
}
