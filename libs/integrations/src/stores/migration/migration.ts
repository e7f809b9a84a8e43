import type { Attributes, Session } from '#contract'
import type { EndReason, Loaded, SessionData, StoreContext } from '../context.js'
import { readCookie } from '../cookie-reading.js'
import { Markers } from './markers.js'
import { type Found, isProvisional, Mover } from './mover.js'
import { isSession, OldStore, type SessionStore } from './old-store.js'

export interface MigrateFrom {
  /** The store that holds the sessions today, such as connect-redis. */
  store: SessionStore
  /** Keep false while any instance uses only the old store. True creates sessions in Sojourn, and moves old ones. */
  move: boolean
  /** The node-redis or ioredis client that connect-redis 7 or 8 was given, and hides. It shows TTLs, and clusters. */
  client?: object
}

/** Decides which of the two stores a session is in, while other processes may be moving it. */
export class Migration {
  readonly old: OldStore
  readonly move: boolean

  private readonly markers: Markers
  private readonly mover: Mover

  constructor(
    readonly context: StoreContext,
    { store, move, client }: MigrateFrom,
  ) {
    this.move = move
    this.old = new OldStore(store, client)
    this.markers = new Markers(this.old)
    this.mover = new Mover(context, this.old, this.markers)
  }

  async load(id: string): Promise<Loaded> {
    const current = await this.context.sessions.get(id)
    if (current && !isProvisional(current)) return { id, session: current }
    const { session, old } = await this.find(id, current !== null)
    return { id, session, old }
  }

  /**
   * Finds a session, and moves it if it should move. Reads the old store first, and so also removes a copy that a move
   * left there. With `hasBegun`, the move is completed even if the option `move` is false.
   */
  async find(id: string, hasBegun = false): Promise<Found> {
    return this.findGiven(id, await this.old.get(id), hasBegun)
  }

  /** Moves a session whatever the option `move` says. Only for a caller that knows that moves have begun. */
  async moveIn(id: string): Promise<void> {
    await this.findGiven(id, await this.old.get(id), false, true)
  }

  /** As `find`, for a caller that has just read `data` from the old store. */
  async findGiven(id: string, data: Attributes | null, hasBegun = false, move = this.move): Promise<Found> {
    if (!isSession(data)) {
      // It may have moved since the caller looked in Sojourn.
      const session = await this.inSojourn(id)
      return isProvisional(session) ? this.mover.finish(id) : { session }
    }
    if (await this.markers.has(id)) return this.mover.finish(id)
    if (hasBegun) return this.mover.mark(id, data)
    return move ? this.mover.start(id, data) : { session: null, old: data }
  }

  /** For a session that was not loaded first: saves it and returns true if it belongs in the old store. */
  async storeIfOld(id: string, data: SessionData): Promise<boolean> {
    const { session, old } = await this.load(id)
    if (session || (this.move && !old)) return false
    if (old) return !(await this.write(id, data))
    await this.old.set(id, data)
    return true
  }

  /** Saves a session that was in the old store. If it has moved meanwhile, returns the session from Sojourn. */
  async write(id: string, data: SessionData): Promise<Session | null> {
    // Checks first, since the old store's `set` would recreate a session that has ended or moved.
    const isThere = (await this.old.get(id)) !== null
    if (isThere) await this.old.set(id, data)
    // A move that has not begun by now will read what was just written.
    let session = await this.inSojourn(id)
    if (isThere ? session || (await this.markers.has(id)) : isProvisional(session))
      ({ session } = await this.mover.mark(id, data))
    if (!isThere && !session) this.context.warn('SOJOURN_SESSION_ENDED')
    return session
  }

  touch(id: string, data: SessionData): Promise<void> {
    return this.old.touch(id, data)
  }

  /** Touches the session in the old store with the full `maxAge`, however much of the cookie's lifetime is left. */
  extend(id: string, data: SessionData, maxAge: number): Promise<void> {
    const cookie = { ...readCookie(data.cookie).note, maxAge, expires: new Date(Date.now() + maxAge) }
    return this.old.touch(id, { ...data, cookie })
  }

  /** The old copy goes first, so that a move which begins after this has nothing to read. */
  async destroy(id: string, reason?: EndReason): Promise<void> {
    try {
      await this.old.destroy(id)
    } finally {
      await this.context.sessions.invalidate(id, { reason })
    }
  }

  private inSojourn(id: string): Promise<Session | null> {
    return this.context.sessions.get(id, { consistency: 'fresh' })
  }
}
