import { sleep } from '#async'
import type { Tag } from '#calling'
import { identify, type Identity } from '#codec'
import { DEFAULT_TIMEOUT_MS, SojournError, type Consistency, type Request } from '#contract'
import { decide, isOverdue, opens, type Session } from '#domain'
import type { Caller } from '../calls/applications.js'
import { commitFor, isRemovable, sessionAnswer } from '../calls/by-id.js'
import type { Call } from '../calls/calls.js'
import { NOTHING, type Answer, type Operations, type Parts, type Work } from '../calls/operation.js'
import type { Partition } from '../cluster/partition.js'
import { revalidate } from './revalidate.js'

/** How long a `local` access waits for its commit before it answers without. */
const LOCAL_PATIENCE_MS = 200

interface Read extends Identity {
  id: string
  caller: Caller
  consistency: Consistency
  withAttributes: boolean | undefined
  copy: Tag | undefined
  /** It is an access. */
  extend: boolean
}

/** Reads a session by its id. A read waits for a barrier, or makes a commit if an access or an expiry is due. */
export class ReadOperations implements Operations<'get' | 'access'> {
  constructor(private readonly parts: Parts) {}

  get(caller: Caller, request: Request<'get'>): Work {
    return this.prepare(caller, request, false)
  }

  access(caller: Caller, request: Request<'access'>): Work {
    return this.prepare(caller, request, true)
  }

  private prepare(caller: Caller, request: Request<'access'>, extend: boolean): Work {
    const { consistency = this.parts.runtime.settings.consistency, withAttributes, copy } = request
    const { handle, idHash } = identify(caller.application.name, request.id)
    const read = { id: request.id, caller, handle, idHash, consistency, withAttributes, copy, extend }
    return { handle, atOnce: () => this.readAtOnce(read), run: (call) => this.read(read, call) }
  }

  private readAtOnce(read: Read): Answer | undefined {
    const partition = this.parts.replica.of(read.handle)
    if (!partition.barrier.isMet(read.consistency)) return undefined
    const session = openedBy(read, partition)
    return session && this.answer(read, session)
  }

  private async read(read: Read, call: Call): Promise<Answer> {
    const { handle, idHash, consistency } = read
    const { runtime, replica } = this.parts
    const partition = replica.of(handle)

    if (consistency === 'local' && partition.barrier.isRecent) {
      const session = openedBy(read, partition)
      // A miss may be a session that this node has not heard of yet.
      if (session) return this.answer(read, session) ?? this.commitUnlessSlow(read, session, call)
    }
    // A commit shows for itself whether it was decided on the current state, so it needs no barrier.
    const resident = read.extend && runtime.cache.peek(handle)
    if (resident && this.isDue(read, resident) && opens(idHash, resident)) return this.commit(read, call)

    if (consistency === 'strict') await partition.settle('strict', call)
    else if (!(await partition.barrier.tryFresh())) await partition.settle('fresh', call)
    const session = openedBy(read, partition)
    return session ? (this.answer(read, session) ?? this.commit(read, call)) : NOTHING
  }

  private isDue({ extend, caller }: Read, session: Session): boolean {
    const now = this.parts.runtime.now()
    return isOverdue(session, now) || (extend && decide.mustLogAccess(session, now, caller.application))
  }

  /** Gives undefined if the answer has to come from the commit loop. */
  private answer(read: Read, session: Session): Answer | undefined {
    try {
      return this.isDue(read, session) ? undefined : this.view(read, session)
    } catch (error) {
      if (isRemovable(error, read.caller)) return undefined
      throw error
    }
  }

  private view({ id, copy, withAttributes }: Read, session: Session): Answer {
    return copy && withAttributes !== false
      ? revalidate(this.parts, id, session, copy)
      : sessionAnswer(this.parts, id, session, withAttributes)
  }

  private commit(read: Read, call: Call): Promise<Answer> {
    const { caller, handle, idHash, extend } = read
    return commitFor(this.parts, caller, handle, call, {
      decide: (session, now) =>
        extend && opens(idHash, session) ? decide.access(session, now, caller.application) : [],
      answer: (after) => (opens(idHash, after) ? this.view(read, after) : NOTHING),
    }).catch((error: unknown) => {
      if (error instanceof SojournError && error.code === 'SESSION_NOT_FOUND') return NOTHING
      throw error
    })
  }

  /** A local read goes on answering while the log is away, and its access gets there when it can. */
  private async commitUnlessSlow(read: Read, session: Session, call: Call): Promise<Answer> {
    const { calls, runtime } = this.parts
    if (!read.extend || isOverdue(session, runtime.now())) return this.commit(read, call)
    const logged = calls
      .run(DEFAULT_TIMEOUT_MS, (own) => this.commit(read, own), read.caller.application)
      .catch(() => undefined)
    const patience = new AbortController()
    const answer = await Promise.race([
      logged,
      sleep(Math.min(LOCAL_PATIENCE_MS, call.remainingMs / 2), patience.signal),
    ])
    patience.abort()
    return answer ?? this.read({ ...read, extend: false }, call)
  }
}

/** A node that is behind can know of an erasure before it has folded the session's end. Such a row is emptied, and over. */
function openedBy({ handle, idHash }: Read, { table }: Partition): Session | undefined {
  const session = table.get(handle)
  return opens(idHash, session) && !table.erasures?.covers(handle, session.offset) ? session : undefined
}
