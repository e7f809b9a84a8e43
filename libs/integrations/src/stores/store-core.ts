import { type Attributes, type Session, SojournError } from '#contract'
import { attachment } from '../tracking/attachment.js'
import { type EndReason, type Framework, isSessionObject, type Loaded, type SessionData } from './context.js'
import { cookieOf, isOver, lifetimeMsOf, noteIn } from './cookie-note.js'
import { readCookie } from './cookie-reading.js'
import { FrameworkSession } from './framework-session.js'
import { firstExpiry } from './lifetime.js'
import { isProvisional } from './migration/mover.js'
import type { RunningRequest } from './running-request.js'
import { type SavingContext, savingContext } from './saving-context.js'
import type { StoreOptions } from './store-options.js'

export interface Regeneration {
  reason: EndReason
  request?: RunningRequest
  /** Call this with the new session object before it is saved, so that an erasure of it covers the old session. */
  link: (next: object) => void
}

export const NO_IDS =
  "Sojourn does not store session ids. Change other users' sessions with sessions.amend(), " +
  'and end them with sessions.revoke()'

/** Loads, saves and ends single sessions for the Express and Fastify stores, and tracks their session objects. */
export class StoreCore<Data extends object> {
  readonly context: SavingContext
  /** Keyed by the session object and never by id, since overlapping requests each need a baseline of their own. */
  private readonly tracked = attachment<FrameworkSession>()
  /** Each cookie's `expires` as the store returned it, to detect whether the application has changed it. */
  private readonly givenExpiry = attachment<unknown>()

  constructor(options: StoreOptions<Data>, framework: Framework) {
    this.context = savingContext(options, framework)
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

  dataIn(session: Session): Attributes {
    const cookie = cookieOf(session)
    if (this.context.countsDown) cookie.expires = firstExpiry(session) ?? cookie.expires
    this.givenExpiry.set(cookie, cookie.expires)
    return this.context.names.dataOf(session.attributes, cookie)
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

  /** The session that this object was loaded with, as express-openid-connect's `req.appSession` is. */
  async loadAround(part: object): Promise<FrameworkSession | undefined> {
    const id = this.context.origins.idOf(part)
    if (id === undefined) return undefined
    const loaded = await this.load(id)
    const data = this.dataOf(loaded)
    return data ? this.untracked(id, data, loaded) : this.untracked(id, {})
  }

  private async touchById(id: string, data: SessionData): Promise<void> {
    const loaded = await this.load(id)
    const current = this.dataOf(loaded)
    if (!current) return
    // Only the cookie is taken from the caller.
    current.cookie = data?.cookie ?? current.cookie
    return this.untracked(loaded.id, current, loaded).touch()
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
