import { within } from '#async'
import { DEFAULT_TIMEOUT_MS, type Consistency, type Request } from '#contract'
import { decide, isOverdue, opens, type Event, type Session } from '#domain'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import { NO_OFFSET } from '../../partition/proposal.js'
import type { Parts } from '../../parts.js'
import { NOTHING, type Answer } from '../operation.js'
import { SessionCommand } from './session-command.js'

/** How long a `local` access waits for its commit before it answers as a plain read. */
const LOCAL_PATIENCE_MS = 200
const COPY_IS_CURRENT: Answer = { json: 'true' }

/** `get` and `access`. A read needs the lease or a barrier, or makes a commit if an access or an expiry is due. */
export class Read extends SessionCommand {
  private readonly consistency: Consistency
  private readonly withAttributes: boolean | undefined
  private readonly copy: Request<'access'>['copy']

  constructor(
    parts: Parts,
    caller: Caller,
    request: Request<'access'>,
    private readonly isAccess: boolean,
  ) {
    super(parts, caller, request.id)
    this.consistency = request.consistency ?? parts.runtime.settings.consistency
    this.withAttributes = request.withAttributes
    this.copy = request.copy
  }

  /** The dispatcher tries this first. It is all that a read under the lease takes. */
  atOnce(): Answer | undefined {
    const { partition, consistency, handle } = this
    if (!partition.barrier.isMet(consistency, handle) || !this.mayShowSession()) return undefined
    if (consistency === 'fresh') partition.barrier.wantLease()
    const session = this.find()
    return session && this.viewUnlessDue(session, this.isAccess)
  }

  override async run(call: Call): Promise<Answer> {
    const { barrier } = this.partition
    // A `local` miss goes on to the barrier: this node may not have folded the session's creation yet.
    if (this.consistency === 'local' && barrier.isRecent && this.find()) return this.answerLocally(call)
    // A commit applies only if it was decided on the current state, so it needs no barrier.
    if (this.isKnownToBeDue()) return this.commit(call)

    if (this.consistency === 'fresh') barrier.wantLease()
    await barrier.pass(this.consistency === 'strict' ? 'strict' : 'fresh', call, this.handle)
    return this.answerFromTable(call, this.isAccess)
  }

  decide(session: Session | undefined, now: number): Event[] {
    return this.isAccess && opens(this.idHash, session) ? decide.access(session, now, this.policy) : []
  }

  protected view(session: Session | undefined): Answer {
    return opens(this.idHash, session) ? this.viewOfLive(session) : NOTHING
  }

  protected override viewOfRemoved(): Answer {
    return NOTHING
  }

  /** Treats an erased session as missing: a lagging node can empty its row before folding the commit that ended it. */
  private find(): Session | undefined {
    const { table } = this.partition
    const session = table.get(this.handle)
    return opens(this.idHash, session) && !table.erasures?.covers(this.handle, session.offset)
      ? session
      : undefined
  }

  private isKnownToBeDue(): boolean {
    const resident = this.isAccess ? this.parts.runtime.cache.peek(this.handle) : undefined
    return opens(this.idHash, resident) && this.isDue(resident, true)
  }

  private async answerFromTable(call: Call, logsAccess: boolean): Promise<Answer> {
    const session = this.find()
    const answer = session ? this.viewUnlessDue(session, logsAccess) : NOTHING
    if (!answer) return this.commit(call)
    return session && this.mayShowSession() ? answer : this.partition.show(answer, call, this.handle)
  }

  /** A `local` read promises no order, and must go on when the log is down, so it does not wait for lease holders. */
  private mayShowSession(): boolean {
    return this.consistency === 'local' || this.partition.mayShow(this.handle)
  }

  /** Whether the session needs a commit: its expiry, or perhaps an access. */
  private isDue(session: Session, logsAccess: boolean): boolean {
    const now = this.parts.runtime.now()
    if (isOverdue(session, now) || decide.hasOutlived(session, now, this.policy)) return true
    return logsAccess && decide.mustLogAccess(session, now, this.policy)
  }

  /** Returns undefined if the answer has to come from the commit loop. */
  private viewUnlessDue(session: Session, logsAccess: boolean): Answer | undefined {
    try {
      return this.isDue(session, logsAccess) ? undefined : this.viewOfLive(session)
    } catch (error) {
      if (this.isRemovable(error)) return undefined
      throw error
    }
  }

  /** Sends a caching reader only what its copy lacks. The copy's tag is `[version, changedAt, offset]`. */
  protected viewOfLive(session: Session): Answer {
    const { copy, withAttributes } = this
    if (!copy || withAttributes === false) return this.render(session, withAttributes)
    // Interceptors must run on every read of a value, so send the whole session with no tag to cache it by.
    if (!this.parts.stack.isEmpty) return { json: `{"session":${this.render(session).json}}` }

    const { version, changedAt, offset } = session
    const sameValues = copy[0] === version && copy[1] === changedAt
    if (sameValues && copy[2] === offset && offset !== NO_OFFSET) return COPY_IS_CURRENT
    const rest = `"tag":[${version},${changedAt},${offset}]${sameValues ? ',"sameValues":true' : ''}`
    return { json: `{"session":${this.render(session, !sameValues).json},${rest}}` }
  }

  /** A `local` access is answered even if the log is slow or down. Its commit then goes on in the background. */
  private async answerLocally(call: Call): Promise<Answer> {
    const session = this.find()!
    if (this.isDue(session, this.isAccess) && !this.isDue(session, false))
      await within(Math.min(LOCAL_PATIENCE_MS, call.remainingMs / 2), this.logAccess())
    return this.answerFromTable(call, false)
  }

  private async logAccess(): Promise<void> {
    const { parts, caller } = this
    const access = new Read(parts, caller, { id: this.id, withAttributes: false }, true)
    parts.quota.take(caller.application, 0)
    await parts.calls.run(DEFAULT_TIMEOUT_MS, (own) => access.commit(own)).catch(() => {})
    parts.quota.release(caller.application, 0)
  }
}
