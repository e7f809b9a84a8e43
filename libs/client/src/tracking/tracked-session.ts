import { BARE } from '#calling'
import type { Changes, Deadline, NewSession, Session, Sessions, SessionWithId } from '#contract'
import type { Baseline } from './baseline.js'
import { type Delta, type DeltaRules, namesIn } from './delta.js'
import { isRefusal } from './refusals.js'

/** A write, which gives undefined if it finds that it has nothing to send. */
export type Write = () => Promise<void> | undefined

/** How a request's attributes differ from those that are stored. */
export class Difference {
  readonly delta: Delta | undefined

  constructor(
    private readonly stored: Baseline,
    private readonly next: Baseline,
    private readonly rules: DeltaRules,
  ) {
    this.delta = stored.deltaTo(next, rules)
  }

  /** The same change with every array whole, or undefined if it appends to none. */
  withoutAppends(): Difference | undefined {
    const appends = this.delta?.append ?? this.delta?.edit?.some(({ append }) => append)
    return appends ? new Difference(this.stored, this.next, { ...this.rules, append: false }) : undefined
  }
}

/** How much of the session a write is to be answered with. */
const ANSWERS = {
  deadline: Object.defineProperty({ withAttributes: false }, BARE, { value: true }),
  withoutValues: { withAttributes: false },
  whole: { withAttributes: true },
}

/**
 * A session that one request has open: what is known to be stored of it, and the calls that bring it up to date.
 * The stores and the Nest module both save through this, and add only what their frameworks mean by a save.
 */
export class TrackedSession {
  /** The last write, until it has ended. */
  saving?: Promise<void>

  // Truly private, so that logging whatever holds this does not show the id.
  #id?: string
  #session?: Session
  #deadline?: Deadline
  /** Attributes that a failed write may or may not have changed. */
  #namesInDoubt?: Set<string>

  constructor(
    private readonly sessions: Sessions,
    /** The attributes as they were loaded or last saved. The owner moves it on, as it knows when a save counts. */
    public baseline: Baseline,
  ) {}

  get id(): string | undefined {
    return this.#id
  }

  /** As the service last gave it. Undefined until it is stored, and once it is known to have ended. */
  get session(): Session | undefined {
    return this.#session
  }

  /** More recent than `session`, where a write was answered with this alone. */
  get deadline(): Deadline | undefined {
    return (this.#deadline ??= this.#session && deadlineOf(this.#session))
  }

  /** From now on it stands for this session, or for none. */
  track(id: string | undefined, session?: Session | null): void {
    this.#id = id
    this.#session = session ?? undefined
    this.#deadline = undefined
  }

  /**
   * Runs writes one at a time, since each sends only what changed after the one before, and starts at once if it can.
   * Should the write before it fail, `afterFailure` runs instead, or this one fails too.
   */
  enqueue(write: Write, afterFailure?: Write): Promise<void> | undefined {
    const started = this.saving ? this.saving.then(write, afterFailure) : write()
    const queued = started?.finally(() => {
      if (this.saving === queued) this.saving = undefined
    })
    return (this.saving = queued)
  }

  /** Undefined if `next` is what is stored. */
  differenceTo(next: Baseline, { append, ordered }: DeltaRules): Difference | undefined {
    if (next === this.baseline) return undefined
    const difference = new Difference(this.baseline, next, { append, ordered, whole: this.#namesInDoubt })
    return difference.delta && difference
  }

  /** Gives up the changes of a write that failed, which the next would otherwise send again. */
  dropDoubts(): void {
    this.#namesInDoubt = undefined
  }

  async create(fields: NewSession): Promise<SessionWithId> {
    const session = await this.sessions.create(fields)
    this.track(fields.id ?? session.id, session)
    return session
  }

  /** Never creates, so that a slow request cannot bring an ended session back: that is `SESSION_NOT_FOUND`. */
  async update(
    id: string,
    difference: Difference | undefined,
    others: Changes,
    wanted: keyof typeof ANSWERS,
  ): Promise<void> {
    const delta = difference?.delta
    let answer: Session | Deadline
    try {
      answer = await this.sessions.update(id, Object.assign({}, delta, others), ANSWERS[wanted])
    } catch (error) {
      // An append is refused by a node that is too old to know it, and where someone else has put a value that is no
      // array. Nothing has changed then, so the same change is sent again with the arrays whole.
      const whole = isRefusal(error, 'INVALID_REQUEST') && difference?.withoutAppends()
      if (whole) return this.update(id, whole, others, wanted)
      if (delta && isRefusal(error, 'OUTCOME_UNKNOWN')) this.#namesInDoubt = new Set(namesIn(delta))
      throw error
    }
    if (delta) this.dropDoubts()
    if (this.#id !== id) return
    // An older node or client answers with the whole session, even where only its deadline was asked for.
    if ('handle' in answer) this.track(id, answer)
    else this.#deadline = answer
  }

  async access(id: string): Promise<void> {
    this.track(id, await this.sessions.access(id, ANSWERS.withoutValues))
  }
}

function deadlineOf({ isNew, accessedAt, expiresAt, maxInactiveSeconds }: Session): Deadline {
  return {
    isNew,
    accessedAt: Date.parse(accessedAt),
    expiresAt: expiresAt ? Date.parse(expiresAt) : null,
    maxInactiveSeconds,
  }
}
