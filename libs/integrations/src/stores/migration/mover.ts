import type { Attributes, Changes, ErrorCode, Session } from '#contract'
import { Baseline } from '../../tracking/baseline.js'
import { isRefusal } from '../../tracking/refusals.js'
import type { Draft, StoreContext } from '../context.js'
import { isOver } from '../cookie-note.js'
import { type CookieReading, readCookie } from '../cookie-reading.js'
import { Lifetime } from '../lifetime.js'
import { SessionWriter } from '../session-writer.js'
import { noteIssuer } from '../user-change.js'
import type { Markers } from './markers.js'
import type { OldStore } from './old-store.js'

/** Where a session is, after it has been moved if it should be. It is in neither store if it has ended. */
export interface Found {
  session: Session | null
  /** Its data, if it is still in the old store. */
  old?: Attributes
  /** Set if this call completed the move. */
  isMoved?: true
  /** Set if Sojourn refused the session, which stays in the old store. */
  isRefused?: true
  /** Set if its copy in the old store, or its marker, could not be removed. */
  hasOldCopy?: true
}

/** Errors that a retry would not fix. */
const LASTING: ErrorCode[] = ['TOO_LARGE', 'INVALID_REQUEST', 'LIMIT_REACHED']
const HOUR_MS = 3_600_000
/** What connect-redis gives a cookie without `maxAge`. */
const DAY_MS = 24 * HOUR_MS
const YEAR_MS = 365 * DAY_MS

/** Whether this is the provisional copy of an unfinished move, which is never served. Never rename the note. */
export function isProvisional(
  session: Session | null,
): session is Session & { notes: { provisional: true } } {
  return session?.notes.provisional === true
}

/**
 * Moves one session. No transaction spans the two stores, so each step leaves a state from which any process
 * can continue, and several can do so at once:
 *
 * 1. Create a provisional copy in Sojourn. It has no principal yet, and the old copy is still authoritative.
 * 2. Write the marker.
 * 3. Read the old copy again, and make the provisional copy authoritative.
 * 4. Remove the old copy, and then the marker.
 */
export class Mover {
  constructor(
    private readonly context: StoreContext,
    private readonly old: OldStore,
    private readonly markers: Markers,
  ) {}

  /** From step 1, for a session that was seen in the old store without a marker. */
  async start(id: string, seen: Attributes): Promise<Found> {
    try {
      const draft = { ...this.draftOf(seen), principal: null, issuer: undefined }
      const maxInactiveSeconds = Math.ceil((await this.outlastingMs(id, seen)) / 1000)
      const extras = { notes: { provisional: true }, maxInactiveSeconds }
      if (!isOver(draft.cookie.lifetimeMs)) await new SessionWriter(this.context, id).create(draft, extras)
    } catch (error) {
      if (!isRefusal(error, 'SESSION_EXISTS')) return this.refused(error, seen)
    }
    return this.mark(id, seen)
  }

  /** From step 2, for a session that Sojourn has or has had. */
  async mark(id: string, seen: { cookie?: unknown }): Promise<Found> {
    await this.markers.write(id, await this.outlastingMs(id, seen))
    return this.finish(id)
  }

  /** From step 3, for a session that has its marker, or no old copy. */
  async finish(id: string): Promise<Found> {
    const found = await this.confirm(id)
    if (found.isRefused) return found
    try {
      await this.old.destroy(id)
      await this.markers.remove(id)
      return found
    } catch (error) {
      this.context.warn('SOJOURN_OLD_COPY', (error as Error).message?.replaceAll(id, '<id>'))
      return { ...found, hasOldCopy: true }
    }
  }

  /**
   * Longer than the old copy can last. A marker that ended before it would let it undo a logout, and a provisional copy
   * that did would be taken for one.
   */
  private async outlastingMs(id: string, seen: { cookie?: unknown }): Promise<number> {
    const leftMs = (await this.old.leftMs(id)) ?? YEAR_MS
    return Math.max(readCookie(seen.cookie).lifetimeMs ?? DAY_MS, leftMs) + HOUR_MS
  }

  private async confirm(id: string): Promise<Found> {
    const { sessions } = this.context
    for (;;) {
      // Reads the old store first: if its copy is gone because another process finished the move, Sojourn shows that.
      const [data, leftMs] = await Promise.all([this.old.get(id), this.old.leftMs(id)])
      const copy = await sessions.get(id, { consistency: 'fresh' })
      if (!isProvisional(copy)) return { session: copy }
      try {
        const changes = data && this.changesFor(copy, data, leftMs)
        if (changes)
          return { session: await sessions.update(id, changes, { ifVersion: copy.version }), isMoved: true }
        await sessions.invalidate(id)
        return { session: null }
      } catch (error) {
        if (isRefusal(error, 'SESSION_NOT_FOUND')) return { session: null }
        if (isRefusal(error, 'VERSION_CONFLICT')) continue
        const found = this.refused(error, data!)
        // Extends the provisional copy, because its expiry would end the session in the old store too.
        await sessions.access(id)
        return found
      }
    }
  }

  /** The changes that turn a provisional copy into the session `data`, with its deadline. Null if that has passed. */
  private changesFor(copy: Session, data: Attributes, storeLeftMs: number | undefined): Changes | null {
    const draft = this.draftOf(data)
    const { baseline, cookie, principal } = draft
    const leftMs = storeLeftMs ?? this.statedLeftMs(cookie)
    if (isOver(cookie.lifetimeMs) || isOver(leftMs)) return null
    if (cookie.note.originalMaxAge !== null) cookie.lifetimeMs = leftMs ?? cookie.lifetimeMs

    const fields = new Lifetime(this.context).fieldsFor(cookie)
    if (cookie.lifetimeMs === undefined && leftMs !== undefined) {
      // The note makes the next access restore the usual idle timeout.
      fields.notes.cookieTimeout = { ms: leftMs }
      fields.maxInactiveSeconds = leftMs / 1000
    }
    const delta = new Baseline(copy.attributes).deltaTo(baseline, { ordered: true })
    const maxInactiveSeconds = fields.maxInactiveSeconds ?? null
    // `moved` ranks this login below the principal's others, so that an abandoned session ends none that is in use.
    const changes = {
      ...delta,
      ...fields,
      maxInactiveSeconds,
      principal,
      moved: true,
      removeNotes: ['provisional'],
    }
    noteIssuer(changes, draft)
    return changes
  }

  /** The time until the cookie's `expires`, if that can be trusted. For old stores that cannot report a TTL. */
  private statedLeftMs({ expiresAt }: CookieReading): number | undefined {
    if (!expiresAt) return undefined
    const leftMs = expiresAt - Date.now()
    // Fastify ends a session by that date. express-session leaves it to the store, whose `touch` may not update it.
    if (!this.context.countsDown) return leftMs
    return leftMs > 0 && !this.old.redis ? leftMs : undefined
  }

  private draftOf(data: Attributes): Draft {
    const baseline = new Baseline(data, this.context.names.storing)
    const principal = this.context.principalOf(data, true)
    return { baseline, principal, issuer: this.context.issuerOf(data), cookie: readCookie(data.cookie) }
  }

  /** Returns the session as refused if a retry would not help, and otherwise rethrows the error. */
  private refused(error: unknown, old: Attributes): Found {
    if (!LASTING.some((code) => isRefusal(error, code))) throw error
    this.context.warn('SOJOURN_NOT_MOVED', (error as Error).message)
    return { session: null, old, isRefused: true }
  }
}
