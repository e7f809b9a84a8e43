import {
  LIMITS,
  type Attributes,
  type Changes,
  type Deadline,
  type NewSession,
  type Session,
  type Sessions,
  type SessionWithId,
} from '#contract'
import { isAccessDue, sendAccess } from './background-access.js'
import type { Baseline } from './baseline.js'
import { type Delta, type DeltaRules, namesIn } from './delta.js'
import { isRefusal } from './refusals.js'

/** A write, which returns undefined if it has nothing to send. */
export type Write = () => Promise<void> | undefined

/** How a request's attributes differ from those that it loaded or last saved. */
export interface Difference {
  delta: Delta
  /** What the changed attributes were, so that the node can merge them with what overlapping requests have saved. */
  loaded: Attributes | undefined
}

/** The options that select how much of the session a write returns. */
const ANSWERS = {
  deadline: { withAttributes: false, deadlineOnly: true },
  withoutValues: { withAttributes: false },
  whole: { withAttributes: true },
}

/**
 * The node's side of a session that one request has open: its last known state, and the calls that update it. Every
 * integration saves through this class, and adds only its framework's rules for saving.
 */
export class NodeSession {
  /** The last queued write, until it settles. */
  saving?: Promise<void>

  // `#` fields, so that logging an object that holds this one does not show the id.
  #id?: string
  #session?: Session
  #deadline?: Deadline
  /** Attributes that a failed write may or may not have changed. */
  #namesInDoubt?: Set<string>

  constructor(
    private readonly sessions: Sessions,
    /** The attributes as loaded or last saved. The owner updates this, since only it knows when a save counts. */
    public baseline: Baseline,
  ) {}

  get id(): string | undefined {
    return this.#id
  }

  /** The session as a node last returned it. Undefined until it is stored, and once it is known to have ended. */
  get session(): Session | undefined {
    return this.#session
  }

  /** The session's expiry fields. Newer than `session` if the last write returned only a `Deadline`. */
  get deadline(): Deadline | undefined {
    return (this.#deadline ??= this.#session && deadlineOf(this.#session))
  }

  get isAccessDue(): boolean {
    return !this.deadline || isAccessDue(this.deadline)
  }

  /** Switches to tracking this session, or no session. */
  track(id: string | undefined, session?: Session | null): void {
    this.#id = id
    this.#session = session ?? undefined
    this.#deadline = undefined
  }

  /**
   * Runs writes one at a time, since each sends only the changes since the previous write. Starts at once if none is
   * running. If the previous write fails, `afterFailure` runs in place of `write`; without it, this call rejects too.
   */
  enqueue(write: Write, afterFailure?: Write): Promise<void> | undefined {
    const started = this.saving ? this.saving.then(write, afterFailure) : write()
    const queued = started?.finally(() => {
      if (this.saving === queued) this.saving = undefined
    })
    return (this.saving = queued)
  }

  /** Returns undefined if `next` equals what is stored. */
  differenceTo(next: Baseline, { ordered }: DeltaRules = {}): Difference | undefined {
    if (next === this.baseline) return undefined
    const delta = this.baseline.deltaTo(next, { ordered, whole: this.#namesInDoubt })
    return (
      delta && {
        delta,
        loaded: needsMerge(delta) ? this.baseline.pick(namesIn({ ...delta, remove: [] })) : undefined,
      }
    )
  }

  /** Forgets the attributes of a write whose outcome is unknown, which the next write would otherwise resend. */
  dropDoubts(): void {
    this.#namesInDoubt = undefined
  }

  async create(fields: NewSession): Promise<SessionWithId> {
    const session = await this.sessions.create(fields)
    this.track(fields.id ?? session.id, session)
    return session
  }

  /** Throws `SESSION_NOT_FOUND` for an ended session. It never creates, so a slow request cannot revive a session. */
  async update(
    id: string,
    difference: Difference | undefined,
    others: Changes,
    wanted: keyof typeof ANSWERS,
  ): Promise<void> {
    const { delta, loaded } = difference ?? {}
    let answer: Session | Deadline
    try {
      answer = await this.sessions.update(
        id,
        Object.assign({}, delta, others, loaded && { loaded }),
        ANSWERS[wanted],
      )
    } catch (error) {
      // The old and the new values of a full session do not fit in one request. It then replaces what it changed.
      if (
        delta &&
        loaded &&
        isRefusal(error, 'TOO_LARGE') &&
        JSON.stringify(difference).length > LIMITS.sessionBytes
      )
        return this.update(id, { delta, loaded: undefined }, others, wanted)
      if (delta && isRefusal(error, 'OUTCOME_UNKNOWN')) this.#namesInDoubt = new Set(namesIn(delta))
      throw error
    }
    if (delta) this.dropDoubts()
    if (this.#id !== id) return
    if ('handle' in answer) this.track(id, answer)
    else this.#deadline = answer
  }

  async access(id: string): Promise<void> {
    this.track(id, await this.sessions.access(id, ANSWERS.withoutValues))
  }

  /** Sends an access if one is due. Returns a promise only if the response must wait for it, near the deadline. */
  accessIfDue(): Promise<void> | undefined {
    const { id, deadline } = this
    if (id === undefined || !this.isAccessDue) return undefined
    return sendAccess(this.sessions, id, deadline, async () => {
      const session = await this.sessions.access(id, ANSWERS.withoutValues)
      // A write has overtaken this access, and its answer may be the newer one.
      if (this.#id !== id || this.deadline !== deadline) return
      if (session) this.#deadline = deadlineOf(session)
      else this.track(id, null)
    })
  }
}

/** A removal, or a string or number that replaces a whole attribute, wins whatever the session holds by now. */
function needsMerge({ set = {}, append, edit }: Delta): boolean {
  return !!(append ?? edit) || Object.values(set).some((value) => typeof value === 'object' && value !== null)
}

export function deadlineOf({ isNew, accessedAt, expiresAt, maxInactiveSeconds }: Session): Deadline {
  return {
    isNew,
    accessedAt: Date.parse(accessedAt),
    expiresAt: expiresAt ? Date.parse(expiresAt) : null,
    maxInactiveSeconds,
  }
}
