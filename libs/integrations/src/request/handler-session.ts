import type { Attributes, Device, Sessions } from '#contract'
import { asSessionFailure, asVisitorsFault } from './failures.js'
import type { LoginOptions, RequestSession } from './request-session.js'
import { ADMIT, type Denial, type Gated, type Requirement } from './requirement.js'
import { isMaxAge, MAX_AGE_NOTE } from './session-cookie.js'
import type { SessionCommits } from './session-commits.js'
import { isOtherUser, type Login } from './session-write.js'
import type { Tickets } from './tickets.js'

/** What a handler's session needs of the request or message that it was opened for. */
export interface SessionOwner {
  readonly signal: AbortSignal
  /** The caller's browser and address, if the transport has them. */
  device(): Login['device']
  /** Called when there is something to commit. */
  changed(): void
  admit(requirement: Requirement): Promise<Denial | undefined>
}

/** The session that a handler is given. It shows the stored session with the request's own changes on top. */
export class HandlerSession implements RequestSession, Gated {
  declare readonly attributes: Attributes
  readonly isNew: boolean
  readonly hasEnded: boolean = false

  // `#` fields, so that a handler which returns or logs its session does not reveal the id.
  readonly #commits: SessionCommits
  readonly #tickets: Tickets
  readonly #owner?: SessionOwner
  #loginCalledAt: string | null = null

  constructor(commits: SessionCommits, tickets: Tickets, owner?: SessionOwner) {
    this.#commits = commits
    this.#tickets = tickets
    this.#owner = owner
    this.isNew = commits.stored.id === undefined
    // An own property, so that a session which is returned or spread shows its attributes.
    Object.defineProperty(this, 'attributes', {
      enumerable: true,
      get: () => commits.attributes,
      set: (attributes: Attributes) => (commits.attributes = attributes),
    })
  }

  get notes(): Readonly<Attributes> {
    const { notes, pendingLogin } = this.#commits
    const all = structuredClone({ ...notes, ...pendingLogin?.notes })
    for (const name of pendingLogin?.removeNotes ?? []) delete all[name]
    return deepFreeze(all)
  }

  get principal(): string | null {
    return (this.#commits.pendingLogin ?? this.#commits.stored.session)?.principal ?? null
  }

  get authType(): string | null {
    return (this.#commits.pendingLogin ?? this.#commits.stored.session)?.authType ?? null
  }

  get authenticatedAt(): string | null {
    const { pendingLogin, stored } = this.#commits
    return pendingLogin ? this.#loginCalledAt : (stored.session?.authenticatedAt ?? null)
  }

  get createdAt(): string | undefined {
    return this.#commits.stored.session?.createdAt
  }

  get expiresAt(): string | null | undefined {
    return this.#commits.stored.session?.expiresAt
  }

  get handle(): string | undefined {
    return this.#commits.stored.session?.handle
  }

  get id(): string | undefined {
    return this.#commits.stored.id
  }

  get signal(): AbortSignal {
    return (this.#owner ?? new AbortController()).signal
  }

  login(principal: string, options: LoginOptions = {}): void {
    const { authType = null, notes, maxInactiveSeconds, maxAgeSeconds } = options
    if (typeof principal !== 'string' || principal === '') throw new TypeError('login needs a principal')
    if (maxAgeSeconds !== undefined && !isMaxAge(maxAgeSeconds))
      throw new TypeError(`login takes a whole, positive maxAgeSeconds, not ${String(maxAgeSeconds)}`)
    const device = options.device ?? this.#owner?.device()
    const login: Login = { principal, authType, device, notes, maxInactiveSeconds }
    if (maxAgeSeconds !== undefined) login.notes = { ...notes, [MAX_AGE_NOTE]: maxAgeSeconds }
    else if (notes?.[MAX_AGE_NOTE] === undefined) login.removeNotes = [MAX_AGE_NOTE]
    this.#commits.login(login, isOtherUser(this, login))
    this.#loginCalledAt = new Date().toISOString()
    this.#owner?.changed()
  }

  logout(): void {
    this.#commits.logout()
    this.#owner?.changed()
  }

  increment(name: string, by = 1): void {
    this.#owner?.changed()
    this.#commits.increment(name, by)
  }

  ticket({ ttlSeconds }: { ttlSeconds?: number } = {}): string {
    const { stored, pendingLogin } = this.#commits
    if (stored.id === undefined || pendingLogin) {
      throw new TypeError(
        'A ticket needs a stored session: after a first write or a login, await save() first',
      )
    }
    return this.#tickets.seal(stored.id, ttlSeconds, stored.session)
  }

  save(): Promise<void> {
    return this.#commits.save().catch(asSessionFailure)
  }

  async devices(): Promise<Device[]> {
    return (await this.#withId((sessions, id) => sessions.devices(id))) ?? []
  }

  async logoutDevice(handle: string): Promise<{ ended: number }> {
    const answer = await this.#withId(async (sessions, id) => {
      if (handle !== this.handle) return sessions.logoutDevice(id, handle).catch(asVisitorsFault)
      // A logout of its own also clears the cookie.
      this.logout()
      await this.save()
      return { ended: 1 }
    })
    return answer ?? { ended: 0 }
  }

  async logoutOthers(): Promise<{ ended: number }> {
    return (await this.#withId((sessions, id) => sessions.logoutOthers(id))) ?? { ended: 0 }
  }

  async [ADMIT](requirement: Requirement): Promise<Denial | undefined> {
    return this.#owner?.admit(requirement)
  }

  /** Makes a call as the session's present user. Returns undefined if no session is stored. */
  async #withId<T>(call: (sessions: Sessions, id: string) => Promise<T>): Promise<T | undefined> {
    const commits = this.#commits
    if (commits.pendingLogin || commits.isSaving) await this.save()
    return this.id === undefined ? undefined : call(commits.sessions, this.id).catch(asSessionFailure)
  }
}

/** For data that is never saved, so that a change to it throws and is not lost in silence. */
export function deepFreeze<T>(value: T): T {
  if (typeof value === 'object' && value !== null) Object.values(Object.freeze(value)).forEach(deepFreeze)
  return value
}
