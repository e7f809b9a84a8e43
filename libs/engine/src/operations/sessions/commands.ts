// The commands by which whoever has the id changes a session.
import { identify, renewedId } from '#codec'
import { randomToken, SojournError, type Request } from '#contract'
import {
  changesContent,
  decide,
  opens,
  recallCommand,
  sealAgain,
  type Context,
  type Event,
  type Session,
  type Value,
} from '#domain'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import type { Parts } from '../../parts.js'
import { NOTHING, type Answer } from '../operation.js'
import { prepareChanges, type Prepared, type Written } from './changes.js'
import { refuseIfJustRenewed, renewalOf, wasJustRenewed } from './renewals.js'
import { hasApplied } from './repeats.js'
import { endReplaced, findReplaced } from './replacement.js'
import { SessionCommand } from './session-command.js'
import { FREE, isLimited, type Admission, type LimitedWrite } from './session-limits.js'
import { markSealed, sealStored } from './stored-credentials.js'

const MAX_ID_TRIES = 256
const REPLAYED = ',"replayed":true'

/** A command that carries values, and may log a principal in. */
abstract class ContentCommand extends SessionCommand implements LimitedWrite {
  readonly hash: string | undefined
  readonly bytes: number
  readonly changes: Prepared['changes']
  protected admission: Admission = FREE

  constructor(
    parts: Parts,
    caller: Caller,
    id: string,
    request: Written,
    readonly creates: boolean,
  ) {
    super(parts, caller, id)
    const { changes, hash, bytes } = prepareChanges(id, request)
    this.changes = changes
    this.hash = hash
    this.bytes = bytes
    // Where a full principal refuses, the newest login already ranks lowest.
    if (request.moved && caller.application.sessionsPerPrincipal?.whenFull !== 'refuse')
      changes.loginBefore = 0
  }

  override run(call: Call): Promise<Answer> {
    return isLimited(this) ? this.admit(call, () => this.commit(call)) : this.commit(call)
  }

  protected admit(call: Call, write: () => Promise<Answer>): Promise<Answer> {
    const { changes } = this
    return this.parts.limits.admit(this, call, (admission) => {
      this.admission = admission
      changes.loginAfter = admission.loginAfter
      if (changes.loginBefore !== undefined) changes.loginBefore = admission.loginBefore
      return write()
    })
  }

  protected contextAt(now: number): Context {
    return { now, policy: this.policy, values: this.parts.stack.valuesOf(this.handle, this.id) }
  }
}

export class Create extends ContentCommand {
  readonly chosen = { id: this.id }
  private readonly oldId: string | undefined

  constructor(parts: Parts, caller: Caller, request: Request<'create'>) {
    super(parts, caller, request.id ?? servedId(parts, caller), request, true)
    this.oldId = request.replaces
    if (this.oldId === this.id) throw new SojournError('INVALID_REQUEST', 'a session cannot replace itself')
  }

  override run(call: Call): Promise<Answer> {
    return this.oldId === undefined ? super.run(call) : this.replace(this.oldId, call)
  }

  decide(session: Session | undefined, now: number): Event[] {
    if (session && this.hash && recallCommand(session, this.hash) === 'applied')
      return this.admission.repeat()
    if (!session) this.admission.enter()
    return decide.create(session, this.idHash, this.changes, this.contextAt(now))
  }

  protected view(after: Session | undefined, before: Session | undefined): Answer {
    const session = this.opened(after)
    if (!before) markSealed(session)
    return this.render(session, true, `,"id":${JSON.stringify(this.id)}${before ? REPLAYED : ''}`)
  }

  /** Ends the old session last, so that a refusal changes nothing. A repeat of the command finishes a failed end. */
  private async replace(oldId: string, call: Call): Promise<Answer> {
    const { parts, caller } = this
    const identity = identify(this.application, oldId)
    const index = parts.partitions.of(identity.handle)
    const old = await parts.partitions.run(findReplaced, index, caller, call, identity)
    if (old) this.changes.replaces = { handle: old.handle, createdAt: old.createdAt }
    return this.admit(call, async () => {
      const answer = await this.commit(call)
      if (old && !old.ended) await parts.partitions.run(endReplaced, index, caller, call, identity)
      return answer
    })
  }
}

export class Update extends ContentCommand {
  readonly receivedAt = this.parts.runtime.now()
  readonly elapsedMs: number | undefined
  private readonly deadlineOnly: boolean | undefined
  private readonly withAttributes: boolean
  private isReplayed = false
  /** The events that the caller asked for, without those that only seal other values. */
  private asked: readonly Event[] = []

  constructor(parts: Parts, caller: Caller, request: Request<'update'>) {
    super(parts, caller, request.id, request, false)
    this.elapsedMs = request.elapsedMs
    this.deadlineOnly = request.deadlineOnly
    this.withAttributes = request.withAttributes ?? true
  }

  decide(found: Session | undefined, now: number, call: Call): Event[] {
    refuseIfJustRenewed(this.id, this.idHash, found, now)
    const session = this.opened(found)
    this.isReplayed = hasApplied(this, session, now, call)
    if (this.isReplayed) return (this.asked = this.admission.repeat())
    if (this.changes.principal !== session.principal) this.admission.enter()
    const context = this.contextAt(now)
    const events = decide.update(session, this.changes, context)
    this.asked = events
    return changesContent({ events })
      ? [...events, ...sealStored(session, events, context, this.parts.stack)]
      : events
  }

  protected view(after: Session, before: Session): Answer {
    const { parts, withAttributes } = this
    if (after.version > before.version) markSealed(after)
    if (this.deadlineOnly) return { json: parts.views.deadline(after) }
    const previous = withAttributes
      ? parts.views.values(this.handle, 'attribute', replaced(before, this.asked), this.id)
      : '{}'
    return this.render(after, withAttributes, `,"previous":${previous}${this.isReplayed ? REPLAYED : ''}`)
  }
}

export class RenewId extends SessionCommand {
  readonly hash = renewalOf(this.id)
  readonly chosen: { secret: string }
  private readonly newId: string

  constructor(parts: Parts, caller: Caller, { id, secret = randomToken() }: Request<'renewId'>) {
    super(parts, caller, id)
    this.chosen = { secret }
    this.newId = renewedId(this.handle, secret)
  }

  decide(found: Session | undefined): Event[] {
    const { parts, handle, newId } = this
    const { idHash } = identify(this.application, newId)
    if (opens(idHash, found)) return []
    const session = this.opened(found)
    const from = parts.stack.valuesOf(handle, this.id)
    const to = parts.stack.valuesOf(handle, newId)
    return [...decide.changeId(session, idHash), ...sealAgain(session, this.policy, from, to)]
  }

  protected view(after: Session): Answer {
    return this.render(after, true, `,"id":"${this.newId}"`, this.newId)
  }
}

export class Passivate extends SessionCommand {
  decide(session: Session | undefined): Event[] {
    return decide.passivate(this.opened(session))
  }

  protected view(): Answer {
    return NOTHING
  }
}

export class Invalidate extends SessionCommand {
  override readonly isUse = false
  private readonly reason: 'logout' | 'replaced'
  private readonly principal: string | undefined

  constructor(parts: Parts, caller: Caller, { id, reason = 'logout', principal }: Request<'invalidate'>) {
    super(parts, caller, id)
    this.reason = reason
    this.principal = principal
  }

  /** A parallel login must not save a session from its user's logout. An old id alone, which may be planted, ends nothing. */
  decide(session: Session | undefined, now: number): Event[] {
    const isOvertaken = session?.principal === this.principal && wasJustRenewed(this.id, session, now)
    return isOvertaken || opens(this.idHash, session) ? decide.invalidate(this.reason) : []
  }

  protected view(): Answer {
    return NOTHING
  }
}

/** A new id, in a partition that some node serves if there is one. */
function servedId({ partitions }: Parts, { application }: Caller): string {
  for (let tries = 1; ; tries++) {
    const id = randomToken()
    if (tries === MAX_ID_TRIES || partitions.isServed(partitions.of(identify(application.name, id).handle)))
      return id
  }
}

function replaced(before: Session, events: readonly Event[]): Map<string, Value> {
  const previous = new Map<string, Value>()
  for (const event of events) {
    if (event.type !== 'attributeSet' && event.type !== 'attributeRemoved') continue
    const value = before.attributes.get(event.name)
    if (value !== undefined) previous.set(event.name, value)
  }
  return previous
}
