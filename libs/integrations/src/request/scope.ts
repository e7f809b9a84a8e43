import type { NewSession, SessionWithId, SojournError } from '#contract'
import type { WatchedSession } from './end-watcher.js'
import { asSessionFailure, logLateFailure } from './failures.js'
import { HandlerSession, type SessionOwner } from './handler-session.js'
import { KeepAlive } from './keep-alive.js'
import type { Lookup } from './lookup.js'
import type { RequestSession } from './request-session.js'
import { type Denial, denialIn, denialOf, type Requirement } from './requirement.js'
import type { Services } from './services.js'
import { type CommitOwner, SessionCommits } from './session-commits.js'
import type { Login } from './session-write.js'

/** Holds a session for the duration of one request or message. Each transport's subclass knows when that ends. */
export abstract class Scope implements SessionOwner, CommitOwner, WatchedSession {
  protected readonly commits: SessionCommits
  /** Whether this request extends the session. Undefined, which counts as true, until a handler's option is known. */
  protected extend?: boolean
  protected guarded = false
  protected over = false
  protected readonly keepAlive: KeepAlive = new KeepAlive(this)

  private readonly live: HandlerSession
  /** When this request last extended the session without a write, if it has. */
  private touchedAt?: number
  private hasEnded = false
  private ending?: AbortController
  private stopWatching?: () => void

  constructor(
    protected readonly services: Services,
    protected readonly lookup: Lookup,
  ) {
    this.commits = new SessionCommits(services.sessions, services.options, lookup, this)
    this.live = new HandlerSession(this.commits, services.tickets, this)
    if (lookup.accessed) this.touchedAt = performance.now()
  }

  /** The session that the application is given. */
  get session(): RequestSession {
    return this.live
  }

  get id(): string | undefined {
    return this.commits.stored.id
  }

  get isSaving(): boolean {
    return this.commits.isSaving
  }

  get maxInactiveSeconds(): number {
    return this.commits.stored.session?.maxInactiveSeconds ?? 0
  }

  get signal(): AbortSignal {
    this.ending ??= new AbortController()
    if (this.hasEnded) this.ending.abort()
    else this.watch()
    return this.ending.signal
  }

  /** Called at each load of the session. `extend` is undefined for a middleware, a filter or a service. */
  requested(extend: boolean | undefined): void {
    if (extend !== undefined) this.extend ||= extend
    if (extend && this.touchedAt === undefined) this.touch()
  }

  /** Returns why the caller is refused, or undefined if it is let in. What is let in is cut off at the session's end. */
  async admit(requirement: Requirement): Promise<Denial | undefined> {
    if (requirement.require === 'nothing') return undefined
    const denial = await this.judge(requirement).catch(asSessionFailure)
    if (denial) this.refused()
    else this.admitted()
    return denial
  }

  /** Called when an interceptor takes over committing. Keeps the session alive, and returns a release function. */
  intercept(_cutOff: (cause: SojournError) => void): () => void {
    return this.keepAlive.hold()
  }

  commit(): Promise<unknown> | undefined {
    return this.commits.commit()
  }

  /** Restarts the idle timeout, unless this request did so a moment ago. */
  touch(): void {
    const { id, touchedAt, commits } = this
    if (this.extend === false || id === undefined) return
    const recentMs = Math.min(1000, this.maxInactiveSeconds * 50 || Infinity)
    if (touchedAt !== undefined && performance.now() - Math.max(touchedAt, commits.answeredAt) < recentMs)
      return
    this.touchedAt = performance.now()
    this.services.accesses.touch(id, commits.stored.deadline)
  }

  device(): Login['device'] {
    return undefined
  }

  changed(): void {}

  issued(id: string | null, _byLogin: boolean): void {
    if (id === null) return this.abort()
    this.touchedAt = performance.now()
    if (this.hasEnded) [this.hasEnded, this.ending] = [false, undefined]
  }

  mayCreate(): Promise<void> | undefined {
    return undefined
  }

  createForLogin(_fields: NewSession): Promise<SessionWithId | undefined> | undefined {
    return undefined
  }

  ended(_cause: SojournError): void {
    this.stopWatching = undefined
    this.abort()
  }

  /** A saved login was dated by a node, so a node's clock judges its age. */
  protected async judge(requirement: Requirement): Promise<Denial | undefined> {
    const { id, session, services } = this
    const { require = 'login', authenticatedWithinSeconds, authType } = requirement
    const asksForAge = require === 'login' && authenticatedWithinSeconds !== undefined
    if (!asksForAge || id === undefined || this.commits.pendingLogin) return denialOf(session, requirement)
    const options = { extend: false, authenticatedWithinSeconds }
    return (
      denialOf(session, { authType }) ?? services.sessions.verify(id, options).then(() => undefined, denialIn)
    )
  }

  /** Saves changes that no answer waits for. */
  protected saveLate(): void {
    this.commits
      .commitInBackground(() => !this.services.isStopped)
      ?.catch((error: Error) => this.failedLate(error))
  }

  protected failedLate(error: Error): void {
    logLateFailure(this.services.logger, error)
  }

  protected admitted(): void {
    this.guarded = true
  }

  protected refused(): void {
    this.commits.skipIfEmpty()
  }

  protected watch(): void {
    if (!this.over) this.stopWatching ??= this.services.watcher.watch(this)
  }

  /** Undoes `finish`, for a request that turns out to go on. */
  protected resume(): void {
    this.over = false
    if (this.ending && !this.hasEnded) this.watch()
  }

  protected finish(): void {
    this.over = true
    this.stopWatching?.()
    this.stopWatching = undefined
  }

  private abort(): void {
    this.hasEnded = true
    this.ending?.abort()
  }
}
