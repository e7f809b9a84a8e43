import { identify, renewedId, UnreadableValue, type Identity } from '#codec'
import { DEFAULT_TIMEOUT_MS, randomToken, SojournError, type Consistency, type Request } from '#contract'
import { decide, isOverdue, opens, recall, type Context, type Event, type Session, type Value } from '#domain'
import { sleep } from '#projections'
import type { Caller } from '../applications.js'
import type { Call } from '../calls.js'
import { Limits } from '../limits.js'
import type { Command } from '../partition/proposal.js'
import { prepareChanges } from './changes.js'
import { NOTHING, type Answer, type Operations, type Parts, type Work } from './operation.js'

/** How long a `local` access waits for its commit before it answers without. */
const LOCAL_PATIENCE_MS = 200
/** Added to the age of a retry, for the difference between two nodes' clocks. */
const RETRY_SKEW_MS = 1000
const REPLAYED = ',"replayed":true'

/** The operations of the scope `sessions`: what the holder of an id can do. */
export class SessionOperations implements Operations<
  'create' | 'get' | 'access' | 'update' | 'renewId' | 'passivate' | 'invalidate'
> {
  private readonly limits: Limits

  constructor(private readonly parts: Parts) {
    this.limits = new Limits(parts.runtime, parts.replica, parts.tallies)
  }

  create(caller: Caller, request: Request<'create'>): Work {
    const { application } = caller
    const id = request.id ?? randomToken()
    const { handle, idHash } = identify(application.name, id)
    const { changes, hash, bytes } = prepareChanges(id, request)

    const run = (call: Call): Promise<Answer> =>
      this.limits.admit(
        { application, handle, principal: changes.principal, creates: true },
        call,
        (admission) =>
          this.commit(caller, handle, call, {
            hash,
            decide: (session, now) => {
              if (session && hash && recall(session, hash) === 'applied') return []
              if (!session) admission.assertRoom()
              return decide.create(
                session,
                idHash,
                { ...changes, loginAfter: admission.loginAfter },
                this.context(caller, handle, now),
              )
            },
            answer: (after, before) =>
              this.view(held(idHash, after), true, `,"id":${JSON.stringify(id)}${before ? REPLAYED : ''}`),
          }),
      )
    return { run, bytes }
  }

  get(caller: Caller, { id, consistency }: Request<'get'>): Work {
    const identity = identify(caller.application.name, id)
    return { run: (call) => this.read(caller, identity, call, { consistency, extend: false }) }
  }

  access(caller: Caller, { id, consistency, withAttributes }: Request<'access'>): Work {
    const identity = identify(caller.application.name, id)
    return { run: (call) => this.read(caller, identity, call, { consistency, withAttributes, extend: true }) }
  }

  update(caller: Caller, request: Request<'update'>): Work {
    const { application } = caller
    const { id, elapsedMs, withAttributes = true } = request
    const { handle, idHash } = identify(application.name, id)
    const { changes, hash, bytes } = prepareChanges(id, request)
    const firstSentAt =
      elapsedMs === undefined ? Infinity : this.parts.runtime.now() - elapsedMs - RETRY_SKEW_MS

    const run = (call: Call): Promise<Answer> =>
      this.limits.admit(
        { application, handle, principal: changes.principal, creates: false },
        call,
        (admission) => {
          let replayed = false
          return this.commit(caller, handle, call, {
            hash,
            decide: (found, now) => {
              const session = held(idHash, found)
              const memory = hash ? recall(session, hash, firstSentAt) : 'new'
              if ((replayed = memory === 'applied')) return []
              if (memory === 'forgotten') {
                call.sent = true
                throw new SojournError(
                  'OUTCOME_UNKNOWN',
                  'the session has taken too many commands since the first attempt to tell whether that applied',
                )
              }
              if (changes.principal !== session.principal) admission.assertRoom()
              changes.loginAfter = admission.loginAfter
              return decide.update(session, changes, this.context(caller, handle, now))
            },
            answer: (after, before, events) => {
              const previous = withAttributes
                ? this.parts.views.values(handle, 'attribute', replaced(before!, events))
                : '{}'
              return this.view(after!, withAttributes, `,"previous":${previous}${replayed ? REPLAYED : ''}`)
            },
          })
        },
      )
    return { run, bytes }
  }

  renewId(caller: Caller, { id, secret = randomToken() }: Request<'renewId'>): Work {
    const { handle, idHash } = identify(caller.application.name, id)
    const newId = renewedId(handle, secret)
    const newHash = identify(caller.application.name, newId).idHash
    return {
      run: (call) =>
        this.commit(caller, handle, call, {
          decide: (session) =>
            opens(newHash, session) ? [] : decide.changeId(held(idHash, session), newHash),
          answer: (after) => this.view(after!, true, `,"id":"${newId}"`),
        }),
    }
  }

  passivate(caller: Caller, { id }: Request<'passivate'>): Work {
    const { handle, idHash } = identify(caller.application.name, id)
    return {
      run: (call) =>
        this.commit(caller, handle, call, {
          decide: (session) => decide.passivate(held(idHash, session)),
          answer: () => NOTHING,
        }),
    }
  }

  invalidate(caller: Caller, { id }: Request<'invalidate'>): Work {
    const { handle, idHash } = identify(caller.application.name, id)
    const end = (session: Session | undefined): Event[] =>
      opens(idHash, session) ? decide.invalidate('logout', caller.actor) : []
    return { run: (call) => this.commit(caller, handle, call, { decide: end, answer: () => NOTHING }) }
  }

  private async read(
    caller: Caller,
    { handle, idHash }: Identity,
    call: Call,
    options: { consistency?: Consistency; withAttributes?: boolean; extend: boolean },
  ): Promise<Answer> {
    const { runtime, replica, calls } = this.parts
    const { consistency = runtime.settings.consistency, withAttributes, extend } = options
    const partition = replica.of(handle)
    const isPlain = (session: Session, now: number): boolean =>
      !isOverdue(session, now) && !(extend && decide.mustLogAccess(session, now, caller.application))

    // A local miss may be a session that this node has not heard of yet.
    const isLocal =
      consistency === 'local' && partition.barrier.isRecent && opens(idHash, partition.table.get(handle))
    if (!isLocal) await partition.settle(consistency === 'strict' ? 'strict' : 'fresh', call)
    const session = partition.table.get(handle)
    if (!opens(idHash, session)) return NOTHING

    const command = {
      decide: (found: Session | undefined, now: number) =>
        extend && opens(idHash, found) ? decide.access(found, now, caller.application) : [],
      answer: (after: Session | undefined) =>
        opens(idHash, after) ? this.view(after, withAttributes) : NOTHING,
    }
    try {
      if (isPlain(session, runtime.now())) return this.view(session, withAttributes)
    } catch (error) {
      // The commit loop knows what to do about it.
      if (!(error instanceof UnreadableValue && isRemovable(error, caller))) throw error
    }
    if (!isLocal || isOverdue(session, runtime.now()))
      return this.commit(caller, handle, call, command).catch(nullIfNotFound)

    // A local read goes on answering while the log is away, and the access gets there when it can.
    const logged = calls
      .run(DEFAULT_TIMEOUT_MS, (own) => this.commit(caller, handle, own, command))
      .catch(() => undefined)
    const patience = new AbortController()
    const answer = await Promise.race([
      logged,
      sleep(Math.min(LOCAL_PATIENCE_MS, call.remainingMs / 2), patience.signal),
    ])
    patience.abort()
    return answer ?? this.read(caller, { handle, idHash }, call, { ...options, extend: false })
  }

  private async commit(
    caller: Caller,
    handle: string,
    call: Call,
    command: Omit<Command<Answer>, 'application'>,
  ): Promise<Answer> {
    const partition = this.parts.replica.of(handle)
    const application = caller.application.name
    try {
      return await partition.commit(handle, { application, ...command }, call)
    } catch (error) {
      if (!(error instanceof UnreadableValue && isRemovable(error, caller))) throw error
      const end = (session: Session | undefined): Event[] =>
        session && !session.ended ? decide.invalidate('unreadable', null) : []
      await partition.commit(handle, { application, decide: end, answer: () => {} }, call)
      throw notFound()
    }
  }

  private context({ application }: Caller, handle: string, now: number): Context {
    return { now, policy: application, values: this.parts.stack.valuesOf(handle) }
  }

  private view(session: Session, withAttributes?: boolean, extra?: string): Answer {
    return { json: this.parts.views.session(session, withAttributes, extra), version: session.version }
  }
}

function held(idHash: string, session: Session | undefined): Session {
  if (!opens(idHash, session)) throw notFound()
  return session
}

/** Unknown, ended, a wrong secret and another application's all look alike. */
function notFound(): SojournError {
  return new SojournError('SESSION_NOT_FOUND', 'no live session has this id')
}

function nullIfNotFound(error: unknown): Answer {
  if (error instanceof SojournError && error.code === 'SESSION_NOT_FOUND') return NOTHING
  throw error
}

/** A key that this node merely lacks never ends a session: the cluster may be half-way through a rotation. */
function isRemovable(error: UnreadableValue, { application }: Caller): boolean {
  return !error.lacking && application.removeUnloadableSessions === true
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
