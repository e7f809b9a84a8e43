import { assertValues, type Attributes, type Sessions } from '#contract'
import { Baseline } from '../tracking/baseline.js'
import { NodeSession } from '../tracking/node-session.js'
import { type Attempt, once, throughOutage } from './attempts.js'
import { Logouts } from './logouts.js'
import type { Lookup } from './lookup.js'
import type { Behaviour } from './options.js'
import { type Intent, type Login, SessionWrite, type WriteContext } from './session-write.js'

/** What the commits need of the request or message that they are for. */
export interface CommitOwner extends Pick<WriteContext, 'mayCreate' | 'createForLogin'> {
  /** Called with the caller's new id after a login or a first write, and with null after a logout. */
  issued(id: string | null, byLogin: boolean): void
}

/** What one request has done to its session and not saved yet, and the commits that save it, one at a time. */
export class SessionCommits {
  attributes: Attributes
  /** As last saved. They are kept here because the answer to an ordinary write has no values. */
  notes: Attributes
  /** The session that the next commit writes to. A logout puts a new one in its place. */
  stored: NodeSession
  intent: Intent
  /** What the caller must be told: a new id, null if its id has ended, or undefined if the id has not changed. */
  issued?: string | null
  /** When the node last answered a read or a write of this request, by `performance.now()`. */
  answeredAt: number = performance.now()

  hasLoggedOut = false

  /** One queue for the whole request, even if a logout or a login replaces its session. */
  private readonly queue: Pick<NodeSession, 'enqueue' | 'saving'>
  private readonly logouts: Logouts
  private readonly context: WriteContext
  private loginInFlight?: Login
  /** Counts the commits that somebody waits for, which a commit in the background must not hold up. */
  private awaited = 0

  constructor(
    readonly sessions: Sessions,
    { saveOnCreate, maxInactiveSeconds, maxLifetimeSeconds }: Behaviour,
    lookup: Pick<Lookup, 'ids' | 'stored' | 'otherLiveIds'>,
    private readonly owner?: CommitOwner,
  ) {
    const { stored: loaded } = lookup
    this.attributes = loaded?.session.attributes ?? {}
    this.notes = loaded?.session.notes ?? {}
    this.queue = this.stored = new NodeSession(sessions, new Baseline(this.attributes))
    this.stored.track(loaded?.id, loaded?.session)
    this.intent = { create: !loaded && saveOnCreate }
    this.logouts = new Logouts(sessions, lookup, () => this.ended())
    this.context = {
      sessions,
      timeouts: { maxInactiveSeconds, maxLifetimeSeconds },
      issue: (id, byLogin) => this.issue(id, byLogin),
      ended: () => this.ended(),
      mayCreate: async () => {
        await owner?.mayCreate()
        await this.logouts.endOthers()
      },
      createForLogin: (fields) => owner?.createForLogin(fields),
    }
  }

  /** The login that has been asked for and is not saved yet. */
  get pendingLogin(): Login | undefined {
    return this.intent.login ?? this.loginInFlight
  }

  /** Whether a commit is in flight, which may be changing the id. */
  get isSaving(): boolean {
    return this.queue.saving !== undefined
  }

  /** `isOtherUser` ends the present session, and gives the login a new one. */
  login(login: Login, isOtherUser: boolean): void {
    if (isOtherUser) {
      const replaced = this.stored
      this.logout()
      this.intent.replaced = replaced
    }
    this.logouts.retry()
    this.logouts.addOthers()
    this.intent.login = login
  }

  logout(): void {
    this.hasLoggedOut = true
    this.logouts.retry()
    this.logouts.add(this.stored)
    this.logouts.addOthers()
    this.intent = {}
    this.loginInFlight = undefined
    this.attributes = {}
    this.notes = {}
    this.stored = new NodeSession(this.sessions, new Baseline(this.attributes))
  }

  increment(name: string, by: number): void {
    const value = this.attributes[name]
    // A commit allows one operator per attribute. If this request assigned the attribute, add to the assigned value.
    if (typeof (value ?? 0) === 'number' && value !== this.stored.baseline.attributes[name]) {
      this.attributes[name] = Number(value ?? 0) + by
      return
    }
    const increment = (this.intent.increment ??= new Map<string, number>())
    increment.set(name, (increment.get(name) ?? 0) + by)
  }

  /** Prevents an empty session from being stored, even with `saveOnCreate`. */
  skipIfEmpty(): void {
    this.intent.create = false
  }

  /** Like `commit`, and tries a logout that has failed again. */
  async save(): Promise<void> {
    this.logouts.retry()
    await this.commit()
  }

  /** Returns undefined if there is nothing to wait for. */
  commit(): Promise<void> | undefined {
    const before = this.queue.saving
    this.awaited++
    // If the previous commit fails, this one fails too, but it must still carry out a pending logout.
    return this.queue.enqueue(
      () => this.begin(once),
      () => this.logouts.commit(once)?.then(() => before) ?? before,
    )
  }

  /** A commit that nobody waits for, and so can ride out an outage. It does not fail for an earlier commit's failure. */
  commitInBackground(mayWait: () => boolean): Promise<void> | undefined {
    const { awaited } = this
    const attempt = throughOutage(() => this.awaited === awaited && mayWait())
    const begin = (): Promise<void> | undefined => this.begin(attempt)
    return this.queue.enqueue(begin, begin)
  }

  /** Marks the changes as saved before it sends them, so that a failure is reported once, and not retried. */
  private begin(attempt: Attempt): Promise<void> | undefined {
    const { stored, intent, attributes } = this
    this.intent = {}
    const ending = this.logouts.commit(attempt, intent.replaced)
    let next: Baseline
    try {
      assertValues({ attributes })
      next = new Baseline(attributes)
    } catch (error) {
      this.attributes = stored.baseline.attributes
      // A value that cannot be stored must not cancel a logout.
      return Promise.resolve(ending).then(() => Promise.reject(error as Error))
    }
    stored.dropDoubts()
    const difference = stored.differenceTo(next)
    stored.baseline = next
    const { set = {}, remove = [] } = difference?.delta ?? {}
    for (const name of [...Object.keys(set), ...remove]) intent.increment?.delete(name)
    if (!difference && !Object.values(intent).some(Boolean)) return ending

    const write = new SessionWrite(this.context, { ...intent, stored, attributes, difference })
    const { id } = stored
    this.loginInFlight = intent.login
    const run = (): Promise<void> => attempt(() => write.run())
    return (ending ? ending.then(run) : run())
      .then(() => void (this.answeredAt = performance.now()))
      .finally(() => {
        this.loginInFlight = undefined
        if (stored === this.stored && stored.id !== id) this.notes = stored.session?.notes ?? {}
      })
  }

  /** After a logout that failed at first, the request may have made a new session, and the caller needs that id. */
  private ended(): void {
    if (this.stored.id === undefined) this.issue(null, false)
  }

  private issue(id: string | null, byLogin: boolean): void {
    this.issued = id
    this.owner?.issued(id, byLogin)
  }
}
