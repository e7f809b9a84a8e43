import {
  type Attributes,
  type Changes,
  issuerIn,
  type NewSession,
  type SessionWithId,
  type Sessions,
} from '#contract'
import { Baseline } from '../tracking/baseline.js'
import { namesIn } from '../tracking/delta.js'
import type { Difference, NodeSession } from '../tracking/node-session.js'
import { isRefusal } from '../tracking/refusals.js'
import { alike, shapeOf } from '../tracking/shape.js'

export type Login = Pick<
  Changes,
  'principal' | 'authType' | 'device' | 'notes' | 'removeNotes' | 'maxInactiveSeconds'
>

/** Whether somebody is logged in who is not the one that logs in now. */
export function isOtherUser(
  { principal, notes }: { principal: string | null; notes: Attributes },
  login: Login,
): boolean {
  return principal !== null && (principal !== login.principal || issuerIn(notes) !== issuerIn(login.notes))
}

/** What a request has asked for, besides changing attributes and logging out. */
export interface Intent {
  login?: Login
  increment?: Map<string, number>
  create?: boolean
  /** The other user's session that the login ends. */
  replaced?: NodeSession
}

/** What one commit writes. It stays bound to the session that it began with, even if `logout` is called meanwhile. */
export interface Draft extends Intent {
  stored: NodeSession
  attributes: Attributes
  difference?: Difference
}

/** What a write needs of the request that makes it. */
export interface WriteContext {
  sessions: Sessions
  timeouts: Pick<NewSession, 'maxInactiveSeconds' | 'maxLifetimeSeconds'>
  /** Called with the id of a new or renewed session, as soon as there is one. */
  issue(id: string, byLogin: boolean): void
  /** Called when another user's session has been ended. */
  ended(): void
  /** Comes before a new anonymous session, and rejects if the caller must not be given one. */
  mayCreate(): Promise<void> | undefined
  /** An empty session for a login to use, if its caller needs one made in a special way. */
  createForLogin(fields: NewSession): Promise<SessionWithId | undefined> | undefined
}

/** The calls of one commit: it renews the id for a login, and then creates or updates the session. */
export class SessionWrite {
  /** The id of the session that the login could not keep. */
  private replaces?: string

  constructor(
    private readonly context: WriteContext,
    private readonly draft: Draft,
  ) {
    this.replaces = draft.replaced?.id
  }

  async run(): Promise<void> {
    const { stored, attributes, difference, login, increment } = this.draft
    // Renews the id before setting the principal, so that an id planted by an attacker never opens a logged-in session.
    if (login && stored.id !== undefined) await this.renew(stored.id, login)

    if (stored.id !== undefined) {
      const others = { ...login, increment: increment && Object.fromEntries(increment) }
      await stored.update(stored.id, difference, others, login || increment ? 'whole' : 'withoutValues')
    } else if (login) await this.createLoggedIn(login)
    else await this.createAnonymous()

    // Copies the incremented values from the response into `attributes`, without marking them as changed.
    for (const name of increment?.keys() ?? [])
      stored.baseline.adopt(attributes, name, stored.session?.attributes[name])
  }

  /** If the login needs a new session instead, this leaves the draft without a stored one. */
  private async renew(id: string, login: Login): Promise<void> {
    const { context, draft } = this
    const session = await context.sessions.renewId(id).catch((error: unknown) => {
      // The session has ended, or a concurrent login renewed it first. This login still succeeds, in a new session.
      if (!isRefusal(error, 'SESSION_NOT_FOUND')) throw error
    })
    this.replaces = session ? session.id : id
    if (!session) return draft.stored.track(undefined)
    // Nobody else has the new id, so only this response reliably tells which principal the session has.
    if (!isOtherUser(session, login)) return this.adopt(session)
    draft.stored.track(undefined)
    dropInherited(draft)
    await context.sessions.invalidate(session.id, { reason: 'replaced' })
    context.ended()
  }

  private async createLoggedIn(login: Login): Promise<void> {
    const { context, draft, replaces } = this
    const { timeouts } = context
    const { removeNotes, maxInactiveSeconds = timeouts.maxInactiveSeconds, ...fields } = login
    const attributes = this.attributesWithSums()
    const frame = { ...timeouts, maxInactiveSeconds, replaces }
    const empty = await context.createForLogin(frame)
    if (!empty)
      return context.issue((await draft.stored.create({ ...frame, ...fields, attributes })).id, true)
    draft.stored.track(empty.id, empty)
    try {
      await draft.stored.update(empty.id, undefined, { ...fields, set: attributes }, 'whole')
    } catch (error) {
      draft.stored.track(undefined)
      // Nobody has been given its id, so if this fails too, the session only waits for its timeout.
      await context.sessions.invalidate(empty.id, { reason: 'replaced' }).catch(() => {})
      throw error
    }
    context.issue(empty.id, true)
  }

  private async createAnonymous(): Promise<void> {
    const { context, draft } = this
    try {
      await context.mayCreate()
    } catch (error) {
      // If only `saveOnCreate` asked for the session, no data is lost by not creating it.
      if (draft.difference || draft.increment) throw error
      return
    }
    const { id } = await draft.stored.create({ ...context.timeouts, attributes: this.attributesWithSums() })
    context.issue(id, false)
  }

  /** The caller must learn the new id even if the rest of the login fails. */
  private adopt(session: SessionWithId): void {
    this.draft.stored.track(session.id, session)
    this.context.issue(session.id, true)
  }

  private attributesWithSums(): Attributes {
    const { attributes } = this.draft.stored.baseline
    const sums = [...(this.draft.increment ?? [])].map(([name, by]) => {
      const value = attributes[name]
      return [name, typeof value === 'number' ? value + by : by] as const
    })
    return { ...attributes, ...Object.fromEntries(sums) }
  }
}

/** Drops the previous user's attributes, except those that this commit writes or the request has changed since. */
function dropInherited({ stored, attributes, difference }: Draft): void {
  const written = namesIn(difference?.delta ?? {})
  const saved = stored.baseline.attributes
  for (const name of Object.keys(saved)) {
    if (written.includes(name)) continue
    if (isSameJson(attributes[name], saved[name])) delete attributes[name]
    delete saved[name]
  }
  stored.baseline = new Baseline(saved)
}

function isSameJson(value: unknown, saved: unknown): boolean {
  try {
    return alike(shapeOf(value, ''), shapeOf(saved, ''))
  } catch {
    // The value is not valid JSON. The next commit reports that.
    return false
  }
}
