import { ISSUER_NOTE, type Changes, type NewSession, type Session } from '#contract'
import { sendAccess } from '../tracking/background-access.js'
import { Baseline } from '../tracking/baseline.js'
import { isRefusal } from '../tracking/refusals.js'
import { NodeSession } from '../tracking/node-session.js'
import type { Draft, StoreContext } from './context.js'
import { type CookieNote, cookieOf, isOver, lifetimeMsOf } from './cookie-note.js'
import { Lifetime, type LifetimeChanges } from './lifetime.js'
import { addUserChange, type Login, type User } from './user-change.js'

export interface WriteOptions {
  /** True for the store's `set`, false for its `touch`. */
  isSave: boolean
  /** If false, a write that changes nothing is skipped, and does not count as an access. */
  extend: boolean
  /** The cookie is left as it is stored. */
  attributesOnly?: boolean
  /** Set if the write is a login, which moves `authenticatedAt`. */
  login?: Login
}

type Extras = Pick<NewSession, 'notes' | 'replaces' | 'device' | 'maxInactiveSeconds'>

const NO_ATTRIBUTES = new Baseline({})
const REPLACE_ATTEMPTS = 5
const DAY_SECONDS = 86_400

/** Writes a store's drafts to one session: the attributes, the principal, and the lifetime that the cookie states. */
export class SessionWriter {
  readonly tracked: NodeSession
  /** The user that goes with the tracked baseline. */
  user: User = { principal: null }

  private lifetime!: Lifetime

  /** `note` is the cookie note to assume if there is no `session`. */
  constructor(
    private readonly context: StoreContext,
    private readonly id: string,
    session?: Session | null,
    note?: CookieNote,
  ) {
    this.tracked = new NodeSession(context.sessions, NO_ATTRIBUTES)
    this.found(session, note)
  }

  found(session: Session | null | undefined, note?: CookieNote): void {
    this.tracked.track(this.id, session)
    this.lifetime = new Lifetime(this.context, session, note)
  }

  /** Returns undefined if there is nothing to send. A write to an ended session is dropped, and does not throw. */
  update(draft: Draft, options: WriteOptions): Promise<void> | undefined {
    const { tracked, id } = this
    const { isSave, extend, attributesOnly, login } = options
    const difference = tracked.differenceTo(draft.baseline, { ordered: true })
    const hasDelta = difference !== undefined || login !== undefined
    if (!hasDelta && (!extend || attributesOnly)) return undefined

    const isDue = tracked.isAccessDue
    const lifetime = attributesOnly
      ? undefined
      : this.lifetime.changesFor(draft.cookie, { isSave, hasDelta, isDue })
    if (!hasDelta && !lifetime) return tracked.accessIfDue()
    if (!hasDelta && isAccessBeforeDate(draft.cookie.note, lifetime))
      return this.accessBeforeDate(draft.cookie.note)

    const others: Changes = { ...lifetime }
    if (hasDelta) {
      const before = { attributes: tracked.baseline.attributes, notes: tracked.session?.notes, ...this.user }
      addUserChange(others, this.context, before, draft, login)
    }
    return tracked.update(id, difference, others, tracked.session ? 'deadline' : 'withoutValues').then(
      () => this.lifetime.apply(lifetime),
      (error) => {
        if (!isRefusal(error, 'SESSION_NOT_FOUND')) throw error
        tracked.track(id, null)
        if (hasDelta) this.context.warn('SOJOURN_SESSION_ENDED')
      },
    )
  }

  /** Refused with `SESSION_EXISTS` if the id is that of a live session, or of one that has ended. */
  async create(draft: Draft, { notes, replaces, ...extras }: Extras): Promise<void> {
    const { baseline, cookie, principal, issuer } = draft
    const { maxLifetimeSeconds, warn } = this.context
    const fields = { ...this.lifetime.fieldsFor(cookie), ...extras }
    const session = await this.tracked.create({
      id: this.id,
      replaces: replaces === this.id ? undefined : replaces,
      attributes: baseline.attributes,
      principal,
      maxLifetimeSeconds,
      ...fields,
      notes: { ...fields.notes, ...notes, ...(issuer && { [ISSUER_NOTE]: issuer }) },
    })
    this.found(session)
    const seconds = session.maxInactiveSeconds
    if (fields.maxInactiveSeconds === undefined && seconds > 0 && seconds < DAY_SECONDS)
      warn('SOJOURN_IDLE_TIMEOUT', `The idle timeout is ${seconds} seconds.`)
  }

  /** Returns false, and writes nothing, if the session has ended. */
  async createOrReplace(draft: Draft, login?: Login, replaces?: string): Promise<boolean> {
    try {
      // Only `renewId` makes ids with this prefix, so a session with such an id can be replaced but not created.
      if (!this.id.startsWith('sj.')) return await this.create(draft, { ...login, replaces }).then(() => true)
    } catch (error) {
      if (!isRefusal(error, 'SESSION_EXISTS')) throw error
    }

    for (let attempt = 1; ; attempt++) {
      const current = await this.context.sessions.get(this.id, { consistency: 'fresh' })
      if (!current) return false
      try {
        // The last attempt has no `ifVersion`, so it cannot conflict. At worst, a concurrent change survives.
        await this.replace(current, draft, login, attempt < REPLACE_ATTEMPTS ? current.version : undefined)
        return true
      } catch (error) {
        if (isRefusal(error, 'SESSION_NOT_FOUND')) return false
        if (!isRefusal(error, 'VERSION_CONFLICT')) throw error
      }
    }
  }

  /** An access that shrinks the idle timeout, so that the deadline stays at the cookie's fixed date. */
  private accessBeforeDate(note: CookieNote): Promise<void> | undefined {
    const { id, context, tracked } = this
    // Sent late, it must not undo a change of the cookie. The write that made one was an access too.
    const options = { withAttributes: false, ifVersion: tracked.session?.version }
    return sendAccess(context.sessions, id, tracked.deadline, async () => {
      const leftMs = lifetimeMsOf(note)
      if (isOver(leftMs)) return
      try {
        await context.sessions.update(id, { maxInactiveSeconds: this.lifetime.secondsOf(leftMs) }, options)
      } catch (error) {
        if (!isRefusal(error, 'VERSION_CONFLICT') && !isRefusal(error, 'SESSION_NOT_FOUND')) throw error
      }
    })
  }

  private async replace(current: Session, draft: Draft, login?: Login, ifVersion?: number): Promise<void> {
    const delta = new Baseline(current.attributes).deltaTo(draft.baseline, { ordered: true })
    this.lifetime = new Lifetime(this.context, current)
    const lifetime = this.lifetime.changesFor(draft.cookie, { isSave: true, hasDelta: true, isDue: true })
    const data = this.context.names.dataOf(current.attributes, cookieOf(current))
    // Plain data that names the same user is a login only if the request that made it was found.
    const isLogin = this.context.principalOf(data) !== draft.principal || login?.device !== undefined
    const changes = { ...delta, ...lifetime }
    const before = { ...current, issuer: this.context.issuerOf(data) }
    addUserChange(changes, this.context, before, draft, isLogin ? login : undefined)
    const options = { withAttributes: false, ifVersion }
    this.tracked.track(this.id, await this.context.sessions.update(this.id, changes, options))
    this.lifetime.apply(lifetime)
  }
}

function isAccessBeforeDate({ expires }: CookieNote, changes: LifetimeChanges = {}): boolean {
  return Boolean(expires) && !changes.notes && !changes.removeNotes
}
