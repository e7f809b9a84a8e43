import { SojournError } from '#contract'
import {
  commitTime,
  decide,
  evolve,
  maxSizeOf,
  remember,
  sizeOf,
  stepOf,
  type Commit,
  type Event,
  type Policy,
  type Session,
  type Step,
  type Value,
} from '#domain'
import { MAX_RECORD_BYTES } from '#log'
import type { SessionTable } from '#projections'
import type { Call } from '../calls/call.js'
import { TURN_MS, turns } from '../calls/turns.js'
import type { Clock } from '../clock/clock.js'

/**
 * An operation on one session. `answer` follows each `decide` at once, and may use what that found. Either may throw to
 * refuse, and the pair may be called again on a newer state.
 */
export interface Command<T> {
  application: string
  /** The name of the API key whose call this is. Absent from a scavenger's commands. */
  actor?: string | null
  amended?: true
  /** Set unless the command is meant to end the session. */
  isUse?: boolean
  /** Set on a call with the session's id, which ends it if the policy's lifetime has become shorter than its age. */
  policy?: Policy
  /** The session remembers this hash if the command changes it, so that a retry is recognised. */
  hash?: string
  /** Never gets an overdue session, because `propose` expires such a session first. */
  decide(session: Session | undefined, now: number, call: Call): readonly Event[]
  answer(after: Session | undefined, before: Session | undefined, events: readonly Event[], call: Call): T
}

export interface PendingCommand {
  command: Command<unknown>
  call: Call
  /** The result for the caller, sent once the state that the command was last decided on has proved current. */
  result: { changes: boolean; answer: unknown } | { changes: false; refusal: unknown } | undefined
}

export interface Proposal {
  /** How many commands, from the front, were decided within the size and time limits. Each has its `result` set. */
  decided: number
  /** Absent if there is nothing to append. */
  commit: Commit | undefined
  /** The session as the fold would leave it after applying the commit. */
  after: Session | undefined
}

/** A commit gets its offset only from the log. The fold then fills it in. */
export const NO_OFFSET = -1

const MAX_COMMANDS = 256
const SHARED_BYTES = 512 * 1024
const MAX_STEP_BYTES = MAX_RECORD_BYTES - 1000

/** Decides a session's waiting commands in order, each on the state that the previous command produced. */
export function propose(
  handle: string,
  table: SessionTable,
  pending: readonly PendingCommand[],
  clock: Clock,
  nextId: () => string,
): Proposal {
  const now = clock.now()
  const startedAt = performance.now()
  const stored = table.get(handle)
  const seq = (stored?.seq ?? 0) + 1
  const at = commitTime(stored, now)
  const steps: Step[] = []
  let session = stored
  let decided = 0
  let bytes = 0

  // Whoever finds a deadline passed commits the expiry, so that no delayed access can undo it.
  const expiry = stored ? expiryOf(stored, pending[0]!.command, now) : []
  if (stored && expiry.length > 0) {
    steps.push(stepOf(expiry))
    session = evolve(stored, handle, { application: stored.application, seq, at, steps }, NO_OFFSET)
  }

  for (const each of pending) {
    if (decided === MAX_COMMANDS || (decided > 0 && performance.now() - startedAt >= TURN_MS)) break
    const { command, call } = each
    try {
      const { hash = null, actor = null, amended = false } = command
      const step = { command: hash, actor, amended, events: command.decide(session, now, call) }
      const size = weigh(step.events, maxSizeOf)
      if (size > MAX_STEP_BYTES && weigh(step.events, sizeOf) > MAX_STEP_BYTES)
        throw new SojournError(
          'TOO_LARGE',
          `the change is over the limit of ${MAX_STEP_BYTES} bytes for a commit`,
        )
      if (bytes > 0 && bytes + size > SHARED_BYTES) break

      const changes = step.events.length > 0
      const next = changes
        ? evolve(session, handle, { application: command.application, seq, at, steps: [step] }, NO_OFFSET)
        : session
      each.result = { changes, answer: command.answer(next, session, step.events, call) }
      if (changes) steps.push(step)
      session = next
      bytes += size
    } catch (refusal) {
      each.result = { changes: false, refusal }
    }
    decided++
  }
  turns.spentSince(startedAt)

  // A clock that has just jumped may be wrong. It can refuse a use, but the session must outlive that if it is.
  const isInDoubt =
    expiry.length > 0 &&
    steps.length === 1 &&
    onlyUses(pending) &&
    wasSkipped(stored!, pending[0]!.command, clock)
  if (steps.length === 0 || isInDoubt) return { decided, commit: undefined, after: undefined }
  const commit = {
    commitId: nextId(),
    application: session!.application,
    seq,
    basis: table.next,
    at,
    steps,
  }
  // Rows must be identical on every node, and the others remember a commit's commands in one go, not step by step.
  if (steps.length > 1) Object.assign(session!, { commands: remember(stored?.commands, steps, at) })
  return { decided, commit, after: session }
}

function expiryOf(session: Session, { application, policy }: Command<unknown>, now: number): Event[] {
  return decide.expire(session, now, application === session.application ? policy : undefined)
}

function onlyUses(pending: readonly PendingCommand[]): boolean {
  return pending.every(({ command }) => command.isUse)
}

/** Whether only a jump of the clock that is not believed yet has passed the session's deadline. */
function wasSkipped(session: Session, command: Command<unknown>, { skip }: Clock): boolean {
  const isOverAt = (time: number): boolean => expiryOf(session, command, time).length > 0
  return skip !== undefined && !isOverAt(skip.from) && isOverAt(skip.to)
}

/** A slight overestimate of the events' size in a record, in bytes. */
function weigh(events: readonly Event[], measure: (text: Value) => number): number {
  let bytes = 0
  for (const event of events) {
    bytes += 'name' in event ? 16 + measure(event.name) : event.type === 'principalChanged' ? 1600 : 192
    if ('value' in event)
      bytes += typeof event.value === 'string' ? measure(event.value) : event.value.data.length
  }
  return bytes
}
