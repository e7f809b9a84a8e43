import { assertValues, type Attributes, type Changes, type Session, type Sessions } from '#contract'
import { Baseline } from '../tracking/baseline.js'
import { namesIn } from '../tracking/delta.js'
import { isRefusal } from '../tracking/refusals.js'
import { alike, shapeOf } from '../tracking/shape.js'
import { type Difference, NodeSession } from '../tracking/node-session.js'
import type { Login, LoginOptions, RequestSession } from './request-session.js'
import type { SojournModuleOptions } from './sojourn.options.js'
import { Tickets } from './tickets.js'

/** A session that the service holds, and the id that opens it. */
export interface LoadedSession {
  id: string
  session: Session
}

/** What a request has asked for, besides changing attributes and logging out. */
interface Intent {
  login?: Login
  increment?: Map<string, number>
  create?: boolean
  /** The other user's session that the login ends. */
  replaced?: NodeSession
}

/** What one `commit` writes. It stays bound to the session that it began with, even if `logout` is called meanwhile. */
interface Save extends Intent {
  tracked: NodeSession
  attributes: Attributes
  difference?: Difference
  /** The id of the session that the login could not keep. */
  replaces?: string
}

/** What a session needs of the request or message that it was opened for. */
export interface SessionOwner {
  readonly signal: AbortSignal
  /** Called when there is something to commit. */
  changed(): void
  /** `admitted` is called when `SessionGuard` lets the caller in, and `refused` when it does not. */
  admitted(): void
  refused(): void
  /** Called with the caller's new id after a login or a first write, and with null after a logout. */
  issued(id: string | null, byLogin: boolean): void
  /** Rejects if the caller must not be given a new anonymous session. */
  mayCreate(): Promise<void> | undefined
}

/** The method by which `SessionGuard` reports its decision to a session. The same in every copy of this module. */
export const GUARD_VERDICT = Symbol.for('sojourn.nest.guardVerdict')

/** The note in which a session remembers the cookie lifetime that its login asked for. */
const MAX_AGE_NOTE = 'cookieMaxAgeSeconds'

/** A `RequestSession`, with the parts that only the module uses. It turns logins, logouts and changes into writes. */
export class OpenSession implements RequestSession {
  attributes: Attributes
  readonly isNew: boolean
  readonly hasEnded: boolean = false

  // `#` fields, so that a handler which returns or logs its session does not reveal the id.
  readonly #sessions: Sessions
  readonly #options: SojournModuleOptions
  readonly #owner?: SessionOwner
  /** One commit queue for the whole request, even if a logout or a login replaces its session. */
  readonly #commits: Pick<NodeSession, 'enqueue' | 'saving'>
  #tracked: NodeSession
  /** The sessions that were logged out. The next commit invalidates each under the id that it has by then. */
  #left: NodeSession[] = []
  /** Logged-out sessions that a commit failed to invalidate. The next `save`, `login` or `logout` retries them. */
  #notEnded: NodeSession[] = []
  #intent: Intent
  #loginInFlight?: Login
  #accessedAt = performance.now()
  #issued?: string | null
  #maxAgeSeconds?: number

  constructor(
    sessions: Sessions,
    options: SojournModuleOptions,
    stored?: LoadedSession,
    owner?: SessionOwner,
  ) {
    this.#owner = owner
    this.#sessions = sessions
    this.#options = options
    this.isNew = !stored
    const noted = stored?.session.notes[MAX_AGE_NOTE]
    if (isMaxAge(noted)) this.#maxAgeSeconds = noted
    this.attributes = stored?.session.attributes ?? {}
    this.#commits = this.#tracked = new NodeSession(sessions, new Baseline(this.attributes))
    this.#tracked.track(stored?.id, stored?.session)
    this.#intent = { create: !stored && options.saveOnCreate }
  }

  get principal(): string | null {
    return (this.#intent.login ?? this.#loginInFlight ?? this.#tracked.session)?.principal ?? null
  }

  get authType(): string | null {
    return (this.#intent.login ?? this.#loginInFlight ?? this.#tracked.session)?.authType ?? null
  }

  get handle(): string | undefined {
    return this.#tracked.session?.handle
  }

  get id(): string | undefined {
    return this.#tracked.id
  }

  get signal(): AbortSignal {
    return (this.#owner ?? new AbortController()).signal
  }

  /** What the caller must be told: a new id, null if its id has ended, or undefined if the id has not changed. */
  get issued(): string | null | undefined {
    return this.#issued
  }

  get maxInactiveSeconds(): number {
    return this.#tracked.session?.maxInactiveSeconds ?? 0
  }

  /** The cookie lifetime that the session's login asked for, if any. */
  get maxAgeSeconds(): number | undefined {
    return this.#maxAgeSeconds
  }

  /** Whether a commit is in flight, which may be changing the id. */
  get isSaving(): boolean {
    return this.#commits.saving !== undefined
  }

  login(principal: string, { authType, notes, maxInactiveSeconds, maxAgeSeconds }: LoginOptions = {}): void {
    if (typeof principal !== 'string' || principal === '') throw new TypeError('login needs a principal')
    if (maxAgeSeconds !== undefined && !isMaxAge(maxAgeSeconds))
      throw new TypeError(`login takes a whole, positive maxAgeSeconds, not ${String(maxAgeSeconds)}`)
    if (this.principal !== null && this.principal !== principal) {
      const replaced = this.#tracked
      this.logout()
      this.#intent.replaced = replaced
    }
    this.retryLogout()
    const login: Login = { principal, authType: authType ?? null, notes, maxInactiveSeconds }
    if (maxAgeSeconds !== undefined) login.notes = { ...notes, [MAX_AGE_NOTE]: maxAgeSeconds }
    else if (this.#maxAgeSeconds !== undefined) login.removeNotes = [MAX_AGE_NOTE]
    this.#maxAgeSeconds = maxAgeSeconds
    this.#intent.login = login
    this.#owner?.changed()
  }

  logout(): void {
    this.retryLogout()
    this.#left.push(this.#tracked)
    this.#intent = {}
    this.#loginInFlight = this.#maxAgeSeconds = undefined
    this.attributes = {}
    this.#tracked = new NodeSession(this.#sessions, new Baseline(this.attributes))
    this.#owner?.changed()
  }

  increment(name: string, by = 1): void {
    this.#owner?.changed()
    const value = this.attributes[name]
    // A commit allows one operator per attribute. If this request assigned the attribute, add to the assigned value.
    if (typeof (value ?? 0) === 'number' && value !== this.#tracked.baseline.attributes[name]) {
      this.attributes[name] = Number(value ?? 0) + by
      return
    }
    const increment = (this.#intent.increment ??= new Map<string, number>())
    increment.set(name, (increment.get(name) ?? 0) + by)
  }

  ticket({ ttlSeconds }: { ttlSeconds?: number } = {}): string {
    if (this.id === undefined || this.#intent.login || this.#loginInFlight) {
      throw new TypeError(
        'A ticket needs a stored session: after a first write or a login, await save() first',
      )
    }
    const tickets = new Tickets(this.#options.ticketSecret, this.#options.ticketTtlSeconds)
    return tickets.seal(this.id, ttlSeconds, this.#tracked.session)
  }

  async save(): Promise<void> {
    this.retryLogout()
    await this.commit()
  }

  [GUARD_VERDICT](admitted: boolean): void {
    if (admitted) return this.#owner?.admitted()
    this.skipIfEmpty()
    this.#owner?.refused()
  }

  /** Prevents an empty session from being stored, even with `saveOnCreate`. */
  skipIfEmpty(): void {
    this.#intent.create = false
  }

  /** Returns undefined if there is nothing to wait for. Commits run one at a time. */
  commit(): Promise<void> | undefined {
    const before = this.#commits.saving
    // If the previous commit fails, this one fails too, but it must still carry out a pending logout.
    return this.#commits.enqueue(
      () => this.begin(),
      () => this.endLeftSessions()?.then(() => before) ?? before,
    )
  }

  /** Restarts the idle timeout. Skipped if the session was accessed a moment ago, unless `first` is set. */
  touch(first = false): void {
    const recentMs = Math.min(1000, this.maxInactiveSeconds * 50 || Infinity)
    if (this.id === undefined || (!first && performance.now() - this.#accessedAt < recentMs)) return
    this.#accessedAt = performance.now()
    this.#sessions.touch(this.id)
  }

  /** Marks the changes as saved before it sends them, so that a failure is reported once, and not retried. */
  private begin(): Promise<void> | undefined {
    const tracked = this.#tracked
    const intent = this.#intent
    const { attributes } = this
    this.#intent = {}
    const ending = this.endLeftSessions(intent.replaced)
    let next: Baseline
    try {
      assertValues({ attributes })
      next = new Baseline(attributes)
    } catch (error) {
      this.attributes = tracked.baseline.attributes
      // A value that cannot be stored must not cancel a logout.
      return Promise.resolve(ending).then(() => Promise.reject(error as Error))
    }
    tracked.dropDoubts()
    const difference = tracked.differenceTo(next)
    tracked.baseline = next
    const { set = {}, remove = [] } = difference?.delta ?? {}
    for (const name of [...Object.keys(set), ...remove]) intent.increment?.delete(name)
    if (!difference && !Object.values(intent).some(Boolean)) return ending

    const save = { ...intent, replaces: intent.replaced?.id, tracked, attributes, difference }
    this.#loginInFlight = intent.login
    const writing = ending ? ending.then(() => this.write(save)) : this.write(save)
    return writing.finally(() => (this.#loginInFlight = undefined))
  }

  private retryLogout(): void {
    this.#left.push(...this.#notEnded.splice(0))
  }

  private endLeftSessions(replaced?: NodeSession): Promise<void> | undefined {
    const left = this.#left.splice(0).filter(({ id }) => id !== undefined)
    if (left.length === 0) return undefined
    return this.end(
      left.map(({ id }) => id!),
      replaced?.id,
    ).catch((error: unknown) => {
      this.#notEnded.push(...left)
      throw error
    })
  }

  private async end(ids: string[], replacedId?: string): Promise<void> {
    await Promise.all(
      ids.map((id) => this.#sessions.invalidate(id, { reason: id === replacedId ? 'replaced' : 'logout' })),
    )
    // After a logout that failed at first, the request may have made a new session, and the caller needs that id.
    if (this.id === undefined) this.issue(null)
  }

  private async write(save: Save): Promise<void> {
    const { tracked, attributes, difference, login, increment } = save
    if (!login && tracked.id === undefined) {
      try {
        await this.#owner?.mayCreate()
      } catch (error) {
        // If only `saveOnCreate` asked for the session, no data is lost by not creating it.
        if (difference || increment) throw error
        return
      }
    }
    // Renews the id before setting the principal, so that an id planted by an attacker never opens a logged-in session.
    if (login && tracked.id !== undefined) await this.renew(tracked.id, login, save)

    this.#accessedAt = performance.now()
    const others = { ...login, increment: increment && Object.fromEntries(increment) }
    if (tracked.id === undefined) await this.create(tracked, others, save.replaces)
    else await tracked.update(tracked.id, difference, others, increment ? 'whole' : 'withoutValues')
    // Copies the incremented values from the response into `attributes`, without marking them as changed.
    for (const name of increment?.keys() ?? [])
      tracked.baseline.adopt(attributes, name, tracked.session?.attributes[name])
  }

  /** Renews the id for a login. If the login needs a new session instead, leaves `save.tracked` without a session. */
  private async renew(id: string, login: Login, save: Save): Promise<void> {
    const session = await this.#sessions.renewId(id).catch((error: unknown) => {
      // The session has ended, or a concurrent login renewed it first. This login still succeeds, in a new session.
      if (!isRefusal(error, 'SESSION_NOT_FOUND')) throw error
    })
    save.replaces = session ? session.id : id
    if (!session) return save.tracked.track(undefined)
    // Nobody else has the new id, so only this response reliably tells which principal the session has.
    if (session.principal === null || session.principal === login.principal) {
      save.tracked.track(session.id, session)
      return this.issue(session.id, true)
    }
    save.tracked.track(undefined)
    dropInherited(save)
    await this.end([session.id], session.id)
  }

  private async create(tracked: NodeSession, changes: Changes, replaces?: string): Promise<void> {
    const { attributes } = tracked.baseline
    const { principal, authType, notes, maxInactiveSeconds = this.#options.maxInactiveSeconds } = changes
    const sums = Object.entries(changes.increment ?? {}).map(([name, by]) => {
      const value = attributes[name]
      return [name, typeof value === 'number' ? value + by : by] as const
    })
    const { id } = await tracked.create({
      attributes: { ...attributes, ...Object.fromEntries(sums) },
      ...{ principal, authType, notes, maxInactiveSeconds, replaces },
      maxLifetimeSeconds: this.#options.maxLifetimeSeconds,
    })
    this.issue(id, principal !== undefined)
  }

  private issue(id: string | null, byLogin = false): void {
    this.#issued = id
    this.#owner?.issued(id, byLogin)
  }
}

/** Drops the previous user's attributes, except those that this commit writes or the request has changed since. */
function dropInherited({ tracked, attributes, difference }: Save): void {
  const written = namesIn(difference?.delta ?? {})
  const stored = tracked.baseline.attributes
  for (const name of Object.keys(stored)) {
    if (written.includes(name)) continue
    if (isSameJson(attributes[name], stored[name])) delete attributes[name]
    delete stored[name]
  }
  tracked.baseline = new Baseline(stored)
}

function isSameJson(value: unknown, stored: unknown): boolean {
  try {
    return alike(shapeOf(value, ''), shapeOf(stored, ''))
  } catch {
    // The value is not valid JSON. The next commit reports that.
    return false
  }
}

function isMaxAge(seconds: unknown): seconds is number {
  return Number.isSafeInteger(seconds) && (seconds as number) > 0
}
