import type { Sessions } from '#contract'
import { attachment } from '../tracking/attachment.js'
import type { EndWatcher, WatchedSession } from './end-watcher.js'
import { KeepAlive } from './keep-alive.js'
import { OpenSession, type SessionOwner, type LoadedSession } from './open-session.js'
import type { RecentLogins } from './recent-logins.js'
import type { RequestSession } from './request-session.js'
import type { SessionCookie } from './session-cookie.js'
import type { SojournModuleOptions } from './sojourn.options.js'
import type { Tickets } from './tickets.js'

/** What all the requests of one application share. */
export interface ScopeServices {
  sessions: Sessions
  options: SojournModuleOptions
  cookie: SessionCookie
  tickets: Tickets
  watcher: EndWatcher
  logins: RecentLogins
}

/** The result of looking up the ids that a request or a message brought. */
export interface Lookup {
  /** Every id that the request or message brought, live or not. */
  ids: string[]
  /** The session to use, if any of the ids is live. */
  stored?: LoadedSession
  /** The other ids in `ids` that open a live session. */
  otherLiveIds: string[]
  /** Whether the session was opened by a ticket. Whoever has only a ticket must not be told the id. */
  byTicket: boolean
  /** Whether the lookup counted as an access. */
  accessed: boolean
}

/** Holds the scope of one request or message. An interceptor can register here before the session is loaded. */
export interface ScopeSlot {
  opening?: Promise<Scope>
  scope?: Scope
  /** A callback for each running interceptor, to be called with the scope once the session is loaded. */
  interceptors: Set<(scope: Scope) => void>
}

const slots = attachment<ScopeSlot>()

export function slotOf(key: object): ScopeSlot {
  let slot = slots.get(key)
  if (!slot) slots.set(key, (slot = { interceptors: new Set() }))
  return slot
}

/** Holds a session for the duration of one request or message. Each transport's subclass knows when that ends. */
export abstract class Scope implements SessionOwner, WatchedSession {
  readonly session: OpenSession
  /** Whether this request extends the session. Undefined, which counts as true, until a handler's option is known. */
  protected extend?: boolean
  protected guarded = false
  protected over = false
  protected readonly keepAlive: KeepAlive = new KeepAlive(this)

  private accessed: boolean
  private hasEnded = false
  private ending?: AbortController
  private stopWatching?: () => void

  constructor(
    protected readonly services: ScopeServices,
    protected readonly lookup: Lookup,
  ) {
    this.session = new OpenSession(services.sessions, services.options, lookup.stored, this)
    this.accessed = lookup.accessed
  }

  /** The session that the application is given. */
  get exposed(): RequestSession {
    return this.session
  }

  get id(): string | undefined {
    return this.session.id
  }

  get isSaving(): boolean {
    return this.session.isSaving
  }

  get maxInactiveSeconds(): number {
    return this.session.maxInactiveSeconds
  }

  get signal(): AbortSignal {
    this.ending ??= new AbortController()
    if (this.hasEnded) this.ending.abort()
    else this.watch()
    return this.ending.signal
  }

  /** Called at each `load` of the session. `extend` is undefined for a middleware, a filter or a service. */
  requested(extend: boolean | undefined): void {
    if (extend !== undefined) this.extend ||= extend
    if (extend && !this.accessed) this.touch()
  }

  /** Called when an interceptor takes over committing. Keeps the session alive, and returns a release function. */
  intercept(_cutOff: () => void): () => void {
    return this.keepAlive.hold()
  }

  commit(): Promise<unknown> | undefined {
    return this.session.commit()
  }

  touch(): void {
    if (this.extend === false) return
    this.session.touch(!this.accessed)
    this.accessed = true
  }

  changed(): void {}

  refused(): void {}

  admitted(): void {
    this.guarded = true
  }

  issued(id: string | null, _byLogin: boolean): void {
    if (id === null) this.abort()
    else if (this.hasEnded) [this.hasEnded, this.ending] = [false, undefined]
  }

  mayCreate(): Promise<void> | undefined {
    return undefined
  }

  ended(): void {
    this.stopWatching = undefined
    this.abort()
  }

  protected watch(): void {
    if (!this.over) this.stopWatching ??= this.services.watcher.watch(this)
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
