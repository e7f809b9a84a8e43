// The commands by which whoever has the id changes a session.
import { identify, renewedId } from '#codec'
import { randomToken, type Request } from '#contract'
import { decide, opens, recall, sealAgain, type Context, type Event, type Session, type Value } from '#domain'
import type { Caller } from '../calls/applications.js'
import type { Call, Reply } from '../calls/call.js'
import { NOTHING, type Answer, type Parts } from '../calls/operation.js'
import { SessionCommand } from '../calls/session-command.js'
import { prepareChanges, type Prepared, type Written } from './changes.js'
import { FREE, isLimited, type Admission, type LimitedWrite } from './limits.js'
import { refuseIfJustRenewed, renewalOf } from './renewals.js'
import { hasApplied } from './repeats.js'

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
  }

  override run(call: Call, reply: Reply<Answer>): Promise<Answer> | void {
    if (!isLimited(this)) return this.submit(call, reply)
    return this.parts.limits.admit(this, call, (admission) => {
      this.admission = admission
      this.changes.loginAfter = admission.loginAfter
      return this.commit(call)
    })
  }

  protected contextAt(now: number): Context {
    return { now, policy: this.caller.application, values: this.parts.stack.valuesOf(this.handle, this.id) }
  }
}

export class Create extends ContentCommand {
  readonly chosen = { id: this.id }

  constructor(parts: Parts, caller: Caller, request: Request<'create'>) {
    super(parts, caller, request.id ?? randomToken(), request, true)
  }

  decide(session: Session | undefined, now: number): Event[] {
    if (session && this.hash && recall(session, this.hash) === 'applied') return this.admission.repeat()
    if (!session) this.admission.enter()
    return decide.create(session, this.idHash, this.changes, this.contextAt(now))
  }

  protected view(after: Session | undefined, before: Session | undefined): Answer {
    return this.render(this.opened(after), true, `,"id":${JSON.stringify(this.id)}${before ? REPLAYED : ''}`)
  }
}

export class Update extends ContentCommand {
  readonly receivedAt = this.parts.runtime.now()
  readonly elapsedMs: number | undefined
  private readonly isBare: boolean | undefined
  private readonly withAttributes: boolean
  private isReplayed = false

  constructor(parts: Parts, caller: Caller, request: Request<'update'>) {
    super(parts, caller, request.id, request, false)
    this.elapsedMs = request.elapsedMs
    this.isBare = request.bare
    this.withAttributes = request.withAttributes ?? true
  }

  decide(found: Session | undefined, now: number, call: Call): Event[] {
    refuseIfJustRenewed(this.id, this.idHash, found, now)
    const session = this.opened(found)
    this.isReplayed = hasApplied(this, session, now, call)
    if (this.isReplayed) return this.admission.repeat()
    if (this.changes.principal !== session.principal) this.admission.enter()
    return decide.update(session, this.changes, this.contextAt(now))
  }

  protected view(after: Session, before: Session, events: readonly Event[]): Answer {
    const { parts, withAttributes } = this
    if (this.isBare) return { json: parts.views.deadline(after) }
    const previous = withAttributes
      ? parts.views.values(this.handle, 'attribute', replaced(before, events), this.id)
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
    return [...decide.changeId(session, idHash), ...sealAgain(session, this.caller.application, from, to)]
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
  decide(session: Session | undefined): Event[] {
    return opens(this.idHash, session) ? decide.invalidate('logout', this.caller.actor) : []
  }

  protected view(): Answer {
    return NOTHING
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
