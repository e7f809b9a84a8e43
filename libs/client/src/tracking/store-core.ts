import type { Sessions } from '#contract'
import { attachment } from './attachment.js'
import { isOver, noteIn } from './cookie-note.js'
import { type Loaded, type SessionData, type StoreContext, StoredSession } from './stored-session.js'

export interface StoreOptions<Data> {
  /** A `SessionClient`, or what `openNode` gave. The store does not close it. */
  sessions: Sessions
  /** Whose session it is, for `find` and `revoke`. Default: Passport's user, if it is a string or a number. */
  principal?: (session: Data) => string | number | null | undefined
  /** The idle timeout of a session whose cookie has no `maxAge`. Default: the application's. */
  maxInactiveSeconds?: number
  /** An absolute limit for new sessions. It can shorten the application's, but not extend it. */
  maxLifetimeSeconds?: number
}

/** What the Express and Fastify stores share: loading, and knowing each request's session by its object. */
export class StoreCore<Data extends object> {
  readonly sessions: Sessions

  private readonly context: StoreContext
  /** Never by id: overlapping requests for one session each have a baseline of their own. */
  private readonly tracked = attachment<StoredSession>()

  constructor(options: StoreOptions<Data>) {
    if (typeof options?.sessions?.access !== 'function') {
      throw new TypeError('option "sessions" must be a SessionClient, or the awaited result of openNode()')
    }
    const { sessions, principal = passportUser, maxInactiveSeconds, maxLifetimeSeconds } = options
    const principalOf = (data: SessionData): string | null => {
      const user = principal(data as Data)
      return typeof user === 'number' || (typeof user === 'string' && user !== '') ? String(user) : null
    }
    this.sessions = sessions
    this.context = { sessions, principalOf, maxInactiveSeconds, maxLifetimeSeconds }
  }

  /** The read is the request's access, so that a request which changes nothing costs one call. */
  load<T>(id: string, extend: boolean, use: (loaded: Loaded) => T): Promise<T> {
    const at = performance.now()
    return (extend ? this.sessions.access(id) : this.sessions.get(id)).then((session) =>
      session && isOver(noteIn(session))
        ? this.sessions.invalidate(id).then(() => use({ id, session: null, extend, at }))
        : use({ id, session, extend, at }),
    )
  }

  link(data: SessionData, loaded: Loaded): void {
    this.tracked.set(data, new StoredSession(this.context, loaded.id, data).loadedFrom(loaded))
  }

  find(data: object | null | undefined): StoredSession | undefined {
    return data ? this.tracked.get(data) : undefined
  }

  /** Only a request's own session object is remembered. Plain data creates or replaces every time. */
  track(id: string, data: SessionData): StoredSession {
    const known = this.tracked.get(data)
    if (known?.id === id) return known
    const fresh = new StoredSession(this.context, id, data)
    if (!known && typeof (data as { save?: unknown }).save === 'function') this.tracked.set(data, fresh)
    return fresh
  }

  async touch(id: string, data: SessionData): Promise<void> {
    const known = this.find(data)
    if (known?.id === id) return known.needsTouch ? known.touch() : undefined
    const loaded = await this.load(id, true, (loaded) => loaded)
    if (loaded.session && data?.cookie)
      await new StoredSession(this.context, id, data).loadedFrom(loaded).touch()
  }
}

function passportUser(session: object): string | number | undefined {
  return (session as { passport?: { user?: string | number } }).passport?.user
}

export type Callback<T = void> = (error: unknown, result?: T) => void

/** Serves a callback, a caller that awaits, and one that does neither, whose failure must not end the process. */
export function answer<T>(work: Promise<T>, callback?: Callback<T>): Promise<T> {
  work.then(
    (result) => callback?.(null, result),
    (error) => callback?.(error),
  )
  return work
}
