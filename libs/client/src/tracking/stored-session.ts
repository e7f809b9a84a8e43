import type { Attributes, Changes, Session, Sessions } from '#contract'
import { Baseline } from './baseline.js'
import {
  type CookieNote,
  isOver,
  noteFor,
  noteIn,
  PLAIN,
  sameCookie,
  sameLifetime,
  secondsOf,
} from './cookie-note.js'
import { isRecent } from './recency.js'
import { isRefusal } from './refusals.js'

/** A framework's session object: the attributes, and the cookie among them. */
export interface SessionData {
  cookie?: unknown
}

export interface StoreContext {
  sessions: Sessions
  principalOf(data: SessionData): string | null
  maxInactiveSeconds?: number
  maxLifetimeSeconds?: number
}

/** One reading of a session. `session` is null if there was none to be had. */
export interface Loaded {
  id: string
  session: Session | null
  /** Whether the request counts as an access. */
  extend: boolean
  at: number
}

const NOTHING = new Baseline({}, 'cookie')
const NO_ECHO = { withAttributes: false }
/** The service's default, for a cookie that loses its lifetime; an update cannot ask for the application's. */
const FALLBACK_SECONDS = 1800
const REPLACE_ATTEMPTS = 5

/** One request's view of one session, for the Express and Fastify stores. It saves only what has changed. */
export class StoredSession {
  handle?: string
  /** The last save was refused, or its outcome is unknown. */
  failed = false
  /** Saves take turns, since each needs the baseline that the one before it leaves. */
  saving?: Promise<void>

  /** A session that was loaded is only ever updated, so that a slow request cannot bring it back. */
  private stored = false
  private baseline = NOTHING
  private cookie = PLAIN
  private principal: string | null = null
  private maxInactiveSeconds = FALLBACK_SECONDS
  private extend = true
  private accessedAt = -Infinity

  constructor(
    private readonly context: StoreContext,
    readonly id: string,
    private readonly data: SessionData,
  ) {}

  /** Takes the data, as it is now, for what was loaded. */
  loadedFrom({ session, extend, at }: Loaded): this {
    this.stored = true
    this.baseline = NOTHING.next(this.data)
    this.cookie = session ? noteIn(session) : noteFor(this.data.cookie)
    this.extend = extend
    if (!session) return this
    // A principal that the data does not explain was set by someone else, and is not ours to clear.
    this.principal = this.context.principalOf(this.data) === null ? null : session.principal
    this.heard(session, at)
    return this
  }

  get cookieChanged(): boolean {
    return this.stored && !sameCookie(this.cookie, noteFor(this.data.cookie))
  }

  get changed(): boolean {
    return this.cookieChanged || this.baseline.deltaTo(this.baseline.next(this.data)) !== undefined
  }

  get needsTouch(): boolean {
    return this.saving !== undefined || this.cookieChanged || this.needsAccess
  }

  save(): Promise<void> {
    return this.inTurn(() => this.write(this.baseline.next(this.data)))
  }

  /** Saves the cookie alone. */
  touch(): Promise<void> {
    return this.inTurn(() => (this.stored ? this.write(this.baseline) : Promise.resolve()))
  }

  private get needsAccess(): boolean {
    return this.extend && !isRecent(this.accessedAt, this.maxInactiveSeconds)
  }

  private async inTurn(work: () => Promise<void>): Promise<void> {
    const turn = this.saving ? this.saving.then(work, work) : work()
    this.saving = turn
    try {
      await turn
      this.failed = false
    } catch (error) {
      if (isRefusal(error, 'SESSION_NOT_FOUND')) return
      this.failed = true
      throw error
    } finally {
      if (this.saving === turn) this.saving = undefined
    }
  }

  private async write(next: Baseline): Promise<void> {
    const { sessions } = this.context
    const cookie = noteFor(this.data.cookie)
    if (isOver(cookie)) return sessions.invalidate(this.id)

    const principal = next === this.baseline ? this.principal : this.context.principalOf(this.data)
    const at = performance.now()
    if (this.stored) {
      const changes = this.changesTo(next, cookie, principal)
      if (changes) this.heard(await sessions.update(this.id, changes, NO_ECHO), at)
      else if (this.needsAccess) this.heard(await sessions.access(this.id, NO_ECHO), at)
      if (!changes) return void (this.baseline = next)
    } else {
      this.heard(await this.createOrReplace(next.attributes, cookie, principal), at)
    }
    this.stored = true
    this.baseline = next
    this.cookie = cookie
    this.principal = principal
  }

  private changesTo(next: Baseline, cookie: CookieNote, principal: string | null): Changes | undefined {
    let changes: Changes | undefined = this.baseline.deltaTo(next)
    if (changes && principal !== this.principal) changes.principal = principal
    if (sameCookie(this.cookie, cookie)) return changes
    changes = { ...changes, notes: { cookie } }
    if (!sameLifetime(this.cookie, cookie)) {
      changes.maxInactiveSeconds = secondsOf(cookie) ?? this.context.maxInactiveSeconds ?? FALLBACK_SECONDS
    }
    return changes
  }

  /** Gives null if the session has ended, and leaves it so. */
  private async createOrReplace(
    attributes: Attributes,
    cookie: CookieNote,
    principal: string | null,
  ): Promise<Session | null> {
    const { sessions, maxLifetimeSeconds } = this.context
    const maxInactiveSeconds = secondsOf(cookie) ?? this.context.maxInactiveSeconds
    const content = { notes: { cookie }, principal, maxInactiveSeconds }
    try {
      // Only a renewal makes an id with this prefix.
      if (!this.id.startsWith('sj.')) {
        return await sessions.create({ id: this.id, attributes, maxLifetimeSeconds, ...content })
      }
    } catch (error) {
      if (!isRefusal(error, 'SESSION_EXISTS')) throw error
    }

    for (let attempt = 1; ; attempt++) {
      const current = await sessions.get(this.id, { consistency: 'fresh' })
      if (!current) return null
      const remove = Object.keys(current.attributes).filter((name) => !Object.hasOwn(attributes, name))
      // The last attempt stops competing: at worst it spares an attribute that was added just now.
      const ifVersion = attempt < REPLACE_ATTEMPTS ? current.version : undefined
      try {
        return await sessions.update(
          this.id,
          { set: attributes, remove, ...content },
          { ...NO_ECHO, ifVersion },
        )
      } catch (error) {
        if (!isRefusal(error, 'VERSION_CONFLICT')) throw error
      }
    }
  }

  private heard(session: Session | null, at: number): void {
    if (!session) return
    this.handle = session.handle
    this.maxInactiveSeconds = session.maxInactiveSeconds
    this.accessedAt = at
  }
}
