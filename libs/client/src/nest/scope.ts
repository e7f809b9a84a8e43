import type { Sessions } from '#contract'
import { attachment } from '../tracking/attachment.js'
import type { EndWatcher, WatchedSession } from './end-watcher.js'
import { KeepAlive } from './keep-alive.js'
import { OpenSession, type SessionOwner, type LoadedSession } from './open-session.js'
import type { RecentLogins } from './recent-logins.js'
import type { SessionCookie } from './session-cookie.js'
import type { SojournModuleOptions } from './sojourn.options.js'

/** What all the requests of one application share. */
export interface ScopeServices {
  sessions: Sessions
  options: SojournModuleOptions
  cookie: SessionCookie
  watcher: EndWatcher
  logins: RecentLogins
}

/** The result of looking up the ids that a request or a message brought. */
export interface Lookup {
  /** The ids that it brought, live or not. */
  ids: string[]
  /** Its session. */
  stored?: LoadedSession
  /** The ids among them that open some other live session. */
  otherLiveIds: string[]
  /** The session came by a ticket, whose holder must not be told the id. */
  byTicket: boolean
  /** The read counted as an access. */
  accessed: boolean
}

/** Where the scope of one request or message is kept. An interceptor can wait here before the session is loaded. */
export interface ScopeSlot {
  opening?: Promise<Scope>
  scope?: Scope
  /** The interceptors that are running, each waiting to hear of the scope. */
  interceptors: Set<(scope: Scope) => void>
}

const slots = attachment<ScopeSlot>()

export function slotOf(key: object): ScopeSlot {
  let slot = slots.get(key)
  if (!slot) slots.set(key, (slot = { interceptors: new Set() }))
  return slot
}

/** Holds a session for as long as one request or message lasts. Each transport has a subclass, which knows when that ends. */
export abstract class Scope implements SessionOwner, WatchedSession {
  readonly session: OpenSession
  /** Whether this use extends the session. Undefined until a handler has asked, and then it does. */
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

  /** Someone has asked for the session. A middleware, a filter or a service does not know `extend`. */
  requested(extend: boolean | undefined): void {
    if (extend !== undefined) this.extend ||= extend
    if (extend && !this.accessed) this.touch()
  }

  /** An interceptor commits from now on, and keeps the session alive. Gives the function to call when it is done. */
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
