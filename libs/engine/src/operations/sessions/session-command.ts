import { identify, UnreadableValue } from '#codec'
import { SojournError } from '#contract'
import { decide, opens, type Event, type Policy, type Session } from '#domain'
import { SMALL_ANSWER_BYTES } from '../../admission/answer-budget.js'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import type { Partition } from '../../partition/partition.js'
import type { Command } from '../../partition/proposal.js'
import type { Parts } from '../../parts.js'
import type { Answer, Work } from '../operation.js'

/**
 * A call by whoever has a session's id. The dispatcher calls `run`, which gives this to the commit loop as a `Command`.
 * The loop calls `decide` and then `answer`, which takes the subclass's `view`.
 */
export abstract class SessionCommand implements Work, Command<Answer> {
  readonly application: string
  readonly actor: string | null
  readonly policy: Policy
  readonly handle: string
  readonly isUse: boolean = true
  protected readonly idHash: string

  constructor(
    protected readonly parts: Parts,
    readonly caller: Caller,
    protected readonly id: string,
  ) {
    this.application = caller.application.name
    this.actor = caller.actor
    this.policy = caller.application
    const { handle, idHash } = identify(this.application, id)
    this.handle = handle
    this.idHash = idHash
  }

  abstract decide(session: Session | undefined, now: number, call: Call): readonly Event[]

  protected abstract view(
    after: Session | undefined,
    before: Session | undefined,
    events: readonly Event[],
  ): Answer

  run(call: Call): Promise<Answer> {
    return this.commit(call)
  }

  /** An answer is held until its commit's verdict, which a slow log delays, so large ones count against the budget. */
  answer(
    after: Session | undefined,
    before: Session | undefined,
    events: readonly Event[],
    call: Call,
  ): Answer {
    const answer = this.view(after, before, events)
    if (answer.json.length > SMALL_ANSWER_BYTES) {
      call.onRelease?.()
      call.onRelease = this.parts.budget.hold(this.application, answer.json.length)
    }
    return answer
  }

  protected get partition(): Partition {
    return this.parts.replica.of(this.handle)
  }

  /** Ends a session that turns out to be unreadable, if the policy says so, and then answers as if there were none. */
  protected async commit(call: Call): Promise<Answer> {
    const { partition, handle, application, actor } = this
    try {
      return await partition.commit(handle, this, call)
    } catch (error) {
      if (!this.isRemovable(error)) throw error
      await partition.commit(handle, { application, actor, decide: endAsUnreadable, answer: () => {} }, call)
      return this.viewOfRemoved()
    }
  }

  protected viewOfRemoved(): Answer {
    throw notFound()
  }

  /** A key that this node merely lacks never ends a session: the cluster may be partway through a key rotation. */
  protected isRemovable(error: unknown): boolean {
    const { removeUnloadableSessions = false } = this.caller.application
    return removeUnloadableSessions && error instanceof UnreadableValue && !error.lacking
  }

  /** Returns the session if this call's id opens it. Otherwise throws `SESSION_NOT_FOUND`. */
  protected opened(session: Session | undefined): Session {
    if (!opens(this.idHash, session)) throw notFound()
    return session
  }

  /** `extra` is JSON text with more properties for the answer, each preceded by a comma. */
  protected render(session: Session, withAttributes = true, extra?: string, id = this.id): Answer {
    const { views, budget, runtime, stack } = this.parts
    // Cache the text only if there are no interceptors: sealed values are unsealed for each answer, and never kept.
    const isPlainRead = extra === undefined && withAttributes && stack.isEmpty
    const render = (): string => views.session(session, withAttributes, extra, id)
    const json = budget.build(
      session,
      withAttributes,
      isPlainRead ? () => runtime.cache.textOf(session, render) : render,
    )
    return { json, version: session.version }
  }
}

function endAsUnreadable(session: Session | undefined): Event[] {
  return session && !session.ended ? decide.invalidate('unreadable') : []
}

/** The same error for an unknown session, an ended one, a wrong secret and another application's session. */
function notFound(): SojournError {
  return new SojournError('SESSION_NOT_FOUND', 'no live session has this id')
}
