// A history is linearizable if each call can be given one instant within its span, such that the model, run in
// that order, gives the same answers. The log offers those instants, so they are checked and not searched for. Under a
// lease a change takes effect not when it is appended but when it is first shown, so `fresh` reads go by that.
import type { Session } from '#domain'
import { LEASE_MS } from '#projections'
import type { Settings } from '#settings'
import { isIndefinite, type Operation } from './callers.js'
import { perform, UNKNOWN, type State } from './model.js'
import type { Change } from './replay.js'
import { alike, violation, type Violation } from './violation.js'
import { MAX_SKEW_MS } from './world.js'

/** A state, when it began in the log, and when an answer first showed it or a later one. */
type Era = { state: State; from: number; shownAt: number }

/** How long a lease can last in true time, with clocks that drift and jump. */
const LONGEST_LEASE_MS = LEASE_MS + 2 * MAX_SKEW_MS + 100

/** Ranks the calls that could have made one change. The lowest is taken for its author. */
type Rank = (operation: Operation) => number

/**
 * Checks the calls on one handle against that handle's changes. An erasure gives the same answer whether or not it ended
 * the session, so where a revocation overlaps one, either may have. It is enough that one reading explains everything.
 */
export function checkSession(operations: Operation[], changes: Change[], settings: Settings): Violation[] {
  const violations = checkReading(operations, changes, settings, ({ action }) =>
    Number(action.method === 'erase'),
  )
  return violations.length > 0 && checkReading(operations, changes, settings, () => 0).length > 0
    ? violations
    : []
}

function checkReading(
  operations: Operation[],
  changes: Change[],
  settings: Settings,
  rank: Rank,
): Violation[] {
  const eras: Era[] = [{ state: UNKNOWN, from: -Infinity, shownAt: -Infinity }]
  const unplaced = new Set(operations)

  // Each change is the work of one call, of a deadline or of a tombstone.
  for (const change of changes) {
    const { state } = eras.at(-1)!
    const session = contentOf(change.after)
    if (alike(session, state.session)) continue
    let next = change.after ? { ...state, session } : UNKNOWN
    let shownAt = Infinity
    if (change.after && change.events[0]?.type !== 'expired') {
      const author = authorOf(change, state, [...unplaced], rank)
      if (!author) return [blame(change, state, operations, changes)]
      unplaced.delete(author)
      if (!isIndefinite(author)) shownAt = author.end
      next = perform(state, author.action).next!
    }
    eras.push({ state: next, from: change.time, shownAt })
  }

  // Every other call that was answered changed nothing, and saw a state that was current during it.
  // Each takes the earliest state that it can, in the order of their ends, which leaves the later ones most choice.
  const answered = [...unplaced].filter((each) => !isIndefinite(each)).sort((a, b) => a.end - b.end)
  const violations = answered.flatMap((operation) => {
    const since = operation.start - allowedStalenessMs(operation, settings)
    const inLogSince = since - (mayUseLease(operation) ? LONGEST_LEASE_MS : 0)
    const lastShown = eras.findLastIndex(({ shownAt }) => shownAt < since)
    const seen = eras.filter(
      ({ from }, i) =>
        i >= lastShown && from <= operation.end && (eras[i + 1]?.from ?? Infinity) >= inLogSince,
    )
    const explains = ({ state }: Era) => {
      const { reply, next } = perform(state, operation.action)
      return !next && alike(reply, operation.reply)
    }
    const era = seen.find(explains)
    if (era) {
      if (allowedStalenessMs(operation, settings) === 0) era.shownAt = Math.min(era.shownAt, operation.end)
      return []
    }
    const facts = { operation, seen }
    const isAuthor = ({ state }: Era) => alike(perform(state, operation.action).reply, operation.reply)
    if (seen.some(isAuthor)) return violation('an acknowledged write was lost', facts)
    if (eras.some((era) => era.from <= since && explains(era))) return violation('an answer was stale', facts)
    return violation('an answer fits no state', facts)
  })
  return [
    ...violations,
    ...checkFinality(operations, settings),
    ...checkDeadlines(operations, changes, settings),
  ]
}

function contentOf(session: Session | undefined): State['session'] {
  if (!session || session.ended) return session ? 'ended' : 'unknown'
  const attributes = [...session.attributes].map(([name, json]) => [name, JSON.parse(json as string)])
  return { idHash: session.idHash, version: session.version, attributes: Object.fromEntries(attributes) }
}

function causes({ action }: Operation, state: State, change: Change) {
  const isRevocation = change.events.some(
    (event) => event.type === 'invalidated' && event.reason === 'revoked',
  )
  if (isRevocation !== 'handle' in action) return false
  return alike(perform(state, action).next?.session, contentOf(change.after))
}

/** A call with an unknown outcome may apply at any later time. Of several, the one that ends first has least choice. */
function authorOf(change: Change, state: State, candidates: Operation[], rank: Rank) {
  const possible = candidates.filter(({ start }) => start <= change.time)
  const acknowledged = possible.filter(
    ({ end, action, reply }) => end >= change.time && alike(perform(state, action).reply, reply),
  )
  acknowledged.sort((a, b) => rank(a) - rank(b) || a.end - b.end)
  // A command's later answer that is no replay speaks against its earlier attempt.
  const isDenied = ({ action }: Operation) =>
    Number(
      'commandId' in action &&
        candidates.some((each) => alike(each.action, action) && Object(each.reply).replayed === false),
    )
  const doubtful = possible.filter(({ reply }) => reply === 'OUTCOME_UNKNOWN')
  const fitting = doubtful.filter((operation) => causes(operation, state, change))
  return (
    acknowledged.find((operation) => causes(operation, state, change)) ??
    fitting.sort((a, b) => isDenied(a) - isDenied(b))[0]
  )
}

function blame(change: Change, state: State, operations: Operation[], changes: Change[]) {
  const suspects = operations.filter((each) => each.start <= change.time && causes(each, state, change))
  const facts = { time: change.time, events: change.events, state, suspects: suspects.slice(-3) }
  const first = changes.find(({ commit }) => commit?.commitId === change.commit?.commitId)!
  if (first.commit !== change.commit)
    return violation(state === UNKNOWN ? 'an ended session returned' : 'a write applied twice', facts)
  if (suspects.at(-1)?.reply === 'UNAVAILABLE') return violation('UNAVAILABLE changed something', facts)
  return violation('a change fits no call', facts)
}

function mayUseLease({ action, reply }: Operation) {
  return (
    'consistency' in action && (action.consistency === 'fresh' || (action.consistency === 'local' && !reply))
  )
}

/** Only a `local` read that finds its session may be stale, and only it says nothing of what later reads see. */
function allowedStalenessMs({ action, reply }: Operation, settings: Settings) {
  const isLocal = 'consistency' in action && action.consistency === 'local'
  return isLocal && reply !== null ? settings.maxStaleSeconds * 1000 : 0
}

/** With no help from the log: an id that has opened a session, and then failed to, never opens that session again. */
function checkFinality(operations: Operation[], settings: Settings) {
  const uses = operations.flatMap((operation) => {
    const { action, reply, start, end } = operation
    if (action.method !== 'get' && action.method !== 'access' && action.method !== 'update') return []
    if (allowedStalenessMs(operation, settings) > 0) return []
    const isRefused = reply === null || reply === 'SESSION_NOT_FOUND'
    return { id: action.id, born: operation.createdAt, isRefused, start, end }
  })
  return uses.flatMap((refusal) => {
    const opened = refusal.isRefused ? uses.filter(({ id, born }) => id === refusal.id && born) : []
    const earlier = new Set(opened.filter(({ end }) => end < refusal.start).map(({ born }) => born))
    const later = opened.find(({ start, born }) => start > refusal.end && earlier.has(born))
    return later ? violation('an ended session returned', { refusal, later }) : []
  })
}

/** Within the skew of the clocks, no session is served past its deadline, or expired before a use has worn off. */
function checkDeadlines(operations: Operation[], changes: Change[], settings: Settings) {
  const expiries = changes.filter(({ events }) => events[0]?.type === 'expired')
  return operations.flatMap((operation) => {
    const { action, start, reply, expiresAt } = operation
    if (expiresAt === undefined) return []
    if (expiresAt <= start - MAX_SKEW_MS) return violation('an overdue session was served', { operation })

    const { replayed } = reply as { replayed: boolean }
    const isUse = action.method === 'access' ? action.consistency !== 'local' : action.method === 'update'
    const early = expiries.find(
      ({ time, after }) =>
        after!.createdAt === operation.createdAt &&
        time >= start &&
        time < start + settings.maxInactiveSeconds! * 1000 - 2 * MAX_SKEW_MS,
    )
    return isUse && !replayed && early
      ? violation('a session expired early', { operation, at: early.time })
      : []
  })
}
