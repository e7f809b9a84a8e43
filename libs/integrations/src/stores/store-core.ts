import { type Attributes, LIMITS, type Session, type Sessions, SojournError } from '#contract'
import { checkOptions } from '#client/core'
import { attachment } from '../tracking/attachment.js'
import { type EndReason, type Framework, isSessionObject, type Loaded, type SessionData } from './context.js'
import { cookieOf, isOver, lifetimeMsOf, noteIn } from './cookie-note.js'
import { readCookie } from './cookie-reading.js'
import { FrameworkSession } from './framework-session.js'
import { firstExpiry } from './lifetime.js'
import { type MigrateAllOptions, migrateAll, type MigrationProgress } from './migration/migrate-all.js'
import { type MigrateFrom, Migration } from './migration/migration.js'
import { isProvisional } from './migration/mover.js'
import { Origins } from './origins.js'
import { PendingWrites } from './pending-writes.js'
import { isUser, principalFrom, type UserId } from './principal.js'
import type { RunningRequest } from './running-request.js'
import type { SavingContext } from './saving-context.js'
import { STORE_OPTIONS } from './store-options.js'
import { warnOnce } from './warnings.js'

export interface StoreOptions<Data> {
  /** A `SessionClient`, or the result of `openNode`. The store does not close it. */
  sessions: Sessions
  /** Returns the id of the session's user, for `find` and `revoke`. Default: the user that a known library keeps. */
  principal?: (session: Data) => UserId
  /** The idle timeout of a session whose cookie has no `maxAge`. Default: the application's. */
  maxInactiveSeconds?: number
  /** The absolute timeout of new sessions. It can be shorter than the application's limit, but not longer. */
  maxLifetimeSeconds?: number
  /** The store that live sessions are being moved out of. */
  migrateFrom?: MigrateFrom
}

export interface Regeneration {
  reason: EndReason
  request?: RunningRequest
  /** Call this with the new session object before it is saved, so that an erasure of it covers the old session. */
  link: (next: object) => void
}

const NO_IDS =
  "Sojourn does not store session ids. Change other users' sessions with sessions.amend(), " +
  'and end them with sessions.revoke()'

/** What the Express and Fastify stores share: every operation of a store, on the frameworks' data. */
export class StoreCore<Data extends object> {
  private readonly context: SavingContext
  /** Keyed by the session object and never by id, since overlapping requests each need a baseline of their own. */
  private readonly tracked = attachment<FrameworkSession>()
  /** Each cookie's `expires` as the store returned it, to detect whether the application has changed it. */
  private readonly givenExpiry = attachment<unknown>()

  constructor(options: StoreOptions<Data>, framework: Framework) {
    const {
      sessions,
      principal = framework.defaultUser,
      maxInactiveSeconds,
      maxLifetimeSeconds,
      migrateFrom,
    } = checkOptions('SojournStore', STORE_OPTIONS, options)
    const warn = warnOnce()
    this.context = {
      ...{ ...framework, sessions, maxInactiveSeconds, maxLifetimeSeconds, warn },
      pending: new PendingWrites(),
      origins: new Origins(),
      predecessors: new WeakMap(),
      destroy: (id, reason) =>
        this.context.migration?.destroy(id, reason) ?? sessions.invalidate(id, { reason }),
      principalOf(data, isSaving) {
        const user = principal(data)
        const name = principalFrom(user)
        if (name === null && isSaving && (isUser(user) || isUser(framework.defaultUser(data))))
          warn('SOJOURN_NO_PRINCIPAL')
        return name
      },
    }
    if (migrateFrom !== undefined) this.context.migration = new Migration(this.context, migrateFrom)
  }

  get sessions(): Sessions {
    return this.context.sessions
  }

  /** Loading does not extend the session. The request's later `touch` or `set` counts as its access. */
  async load(given: string): Promise<Loaded> {
    const id = checked(given)
    const { sessions, pending, migration } = this.context
    const loaded = await pending.after(
      id,
      () => migration?.load(id) ?? sessions.get(id).then((session) => ({ id, session })),
    )
    // A provisional copy is never served, and without `migrateFrom` its move cannot be completed.
    if (isProvisional(loaded.session)) return { id, session: null }
    if (!loaded.session || !isOver(lifetimeMsOf(noteIn(loaded.session)))) return loaded
    await sessions.invalidate(id)
    return { id, session: null }
  }

  /** The data that the store's `get` gives to the framework. */
  dataOf({ id, session, old }: Loaded): Attributes | null {
    const data = session ? this.dataIn(session) : ((old as Attributes | undefined) ?? null)
    if (data) this.context.origins.record(id, data)
    return data
  }

  /** `data` is the object that a framework has just made from `source`, which is `dataOf(loaded)`. */
  link(data: SessionData, loaded: Loaded, request: RunningRequest, source?: object): void {
    const stored = new FrameworkSession(
      this.context,
      loaded.id,
      data,
      readCookie(data.cookie),
      loaded,
      source,
    )
    this.tracked.set(data, stored)
    // The framework has made a cookie of its own, which a plain copy of this object would share.
    this.context.origins.record(loaded.id, { cookie: data.cookie })
    request.follow(stored)
  }

  /** `data` is an object that a framework has just made for a new session. */
  linkNew(id: string, data: SessionData, request: RunningRequest): void {
    const stored =
      this.find(data) ?? new FrameworkSession(this.context, checked(id), data, readCookie(data.cookie))
    this.tracked.set(data, stored)
    request.follow(stored)
  }

  find(data: object | null | undefined): FrameworkSession | undefined {
    return this.tracked.get(data)
  }

  /** Only a framework's session object is tracked between calls. Saving plain data always creates or replaces. */
  track(given: string, data: SessionData, request?: RunningRequest): FrameworkSession {
    const id = checked(given)
    const known = this.tracked.get(data)
    if (known?.id === id) return known
    const fresh = this.untracked(id, data)
    if (known || !isSessionObject(data)) return fresh
    this.tracked.set(data, fresh)
    request?.follow(fresh)
    return fresh
  }

  async set(id: string, data: SessionData, request?: RunningRequest): Promise<void> {
    return this.track(id, data, request).save()
  }

  /** Returns undefined if there is nothing to wait for. */
  touch(id: string, data: SessionData): Promise<void> | undefined {
    try {
      const known = this.find(data)
      return known?.id === checked(id) ? known.touch() : this.touchById(id, data)
    } catch (error) {
      return Promise.reject(error as Error)
    }
  }

  async destroy(given: string, reason?: EndReason): Promise<void> {
    const id = checked(given)
    const { pending, origins, destroy } = this.context
    origins.recordEnd(id)
    return pending.add(
      id,
      pending.after(id, () => destroy(id, reason)),
    )
  }

  /**
   * What `regenerate` means for the session object that it ends. Login libraries also call it at a logout, once they
   * have removed the user.
   */
  regenerationOf(old: object | undefined): Regeneration {
    const { predecessors } = this.context
    const stored = this.find(old)
    const request = stored?.request
    if (stored?.hasLoggedOut) return { reason: 'logout', request, link() {} }
    // A session that was never stored passes on its own predecessor.
    const id = stored?.isStored || stored?.saving ? stored.id : old && predecessors.get(old)
    return {
      reason: 'replaced',
      request,
      link: (next) => void (id !== undefined && predecessors.set(next, id)),
    }
  }

  async all(): Promise<Attributes[]> {
    const { sessions, migration, warn } = this.context
    warn('SOJOURN_NO_IDS')
    const all = (await migration?.old.all()) ?? []
    let after: string | undefined
    do {
      const page = await sessions.find({ limit: LIMITS.pageRows, after })
      for (const session of page.sessions) if (!isProvisional(session)) all.push(this.dataIn(session))
      after = page.next ?? undefined
    } while (after !== undefined)
    return all
  }

  ids(): Promise<never> {
    return Promise.reject(new SojournError('INVALID_REQUEST', NO_IDS))
  }

  async length(): Promise<number> {
    const { sessions, migration } = this.context
    return ((await migration?.old.length()) ?? 0) + (await sessions.count())
  }

  async clear(): Promise<void> {
    await this.context.migration?.old.clear()
    await this.context.sessions.revoke({ all: true })
  }

  migrateAll(options?: MigrateAllOptions): Promise<MigrationProgress> {
    return migrateAll(this.context.migration, options)
  }

  private async touchById(id: string, data: SessionData): Promise<void> {
    const loaded = await this.load(id)
    const current = this.dataOf(loaded)
    if (!current) return
    // Only the cookie is taken from the caller.
    current.cookie = data?.cookie ?? current.cookie
    return this.untracked(loaded.id, current, loaded).touch()
  }

  private dataIn(session: Session): Attributes {
    const cookie = cookieOf(session)
    if (this.context.countsDown) cookie.expires = firstExpiry(session) ?? cookie.expires
    this.givenExpiry.set(cookie, cookie.expires)
    return this.context.names.dataOf(session.attributes, cookie)
  }

  private untracked(id: string, data: SessionData, loaded?: Loaded): FrameworkSession {
    const given = this.givenExpiry.get(data.cookie)
    const isAsGiven = given !== undefined && given === (data.cookie as Attributes).expires
    return new FrameworkSession(
      this.context,
      id,
      data,
      isAsGiven ? readCookie(data.cookie) : undefined,
      loaded,
    )
  }
}

/** Throws if the id is missing. Code written for Redis may take ids from the result of `all`, which has none. */
function checked(id: unknown): string {
  if (typeof id === 'number') return String(id)
  if (typeof id === 'string') return id
  throw new SojournError('INVALID_REQUEST', `a store was called without a session id. ${NO_IDS}`)
}
