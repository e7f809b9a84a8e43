import { NO_COMMANDS, remember } from './command-memory.js'
import { changesContent, type Commit, type Event, type Value } from './events.js'
import type { Session } from './session.js'

/** A commit's offset, and the partition's horizon at that offset. */
export interface LogPosition {
  offset: number
  /** The offset of the latest commit that ended a session whose row a tombstone has since removed, or -1. */
  horizon: number
}

/**
 * Whether a commit counts. Every reader of the log reaches the same answer. The commit must be the session's next, so
 * of two writers that decided on the same state, the later in the log loses, and so does a second copy. Its `basis`
 * must be past the horizon, or a stray copy of a first commit would bring back a session whose row is gone. And its
 * `basis` cannot be past its own offset, as that of a commit meant for an earlier topic of the same name might be.
 */
export function applies(
  session: Session | undefined,
  commit: Commit,
  { offset, horizon }: LogPosition,
): boolean {
  if (commit.basis <= horizon || commit.basis > offset) return false
  if (!session) return commit.seq === 1 && commit.steps[0]?.events[0]?.type === 'created'
  return !session.ended && commit.seq === session.seq + 1 && commit.application === session.application
}

/** Returns the session after a commit that applies. Does not mutate `session`. */
export function evolve(
  session: Session | undefined,
  handle: string,
  commit: Omit<Commit, 'commitId' | 'basis'>,
  offset: number,
  remembersCommands = true,
): Session {
  const { at } = commit
  const before = session ?? emptySession(handle, commit.application, at)
  const next = copyOf(before)
  next.seq = commit.seq
  next.offset = offset
  next.committedAt = at
  next.commands = remembersCommands ? remember(before.commands, commit.steps, at) : NO_COMMANDS

  // Copy on write: most commits leave at least one map unchanged, and share it with the previous state.
  let attributes: Map<string, Value> | undefined
  let notes: Map<string, Value> | undefined
  const draft: NextState = {
    session: next,
    attributes: () => (next.attributes = attributes ??= new Map(before.attributes)),
    notes: () => (next.notes = notes ??= new Map(before.notes)),
  }
  for (const step of commit.steps) {
    for (const event of step.events) apply(draft, event, at)
    if (!changesContent(step)) continue
    next.version++
    next.changedAt = at
  }
  return next
}

type Mutable<T> = { -readonly [K in keyof T]: T[K] }

interface NextState {
  session: Mutable<Session>
  attributes(): Map<string, Value>
  notes(): Map<string, Value>
}

function apply(draft: NextState, event: Event, at: number): void {
  const { session } = draft
  switch (event.type) {
    case 'created':
      session.idHash = event.idHash
      session.replaces = event.replaces
      session.hasOwnTimeout = event.hasOwnTimeout
      session.maxInactiveSeconds = event.maxInactiveSeconds
      session.maxLifetimeSeconds = event.maxLifetimeSeconds
      session.lifetimeAt = event.lifetimeAt
      session.idleAt = event.idleAt
      session.passivateAt = event.passivateAt
      break
    case 'attributeSet':
      draft.attributes().set(event.name, event.value)
      break
    case 'attributeRemoved':
      draft.attributes().delete(event.name)
      break
    case 'noteSet':
      draft.notes().set(event.name, event.value)
      break
    case 'noteRemoved':
      draft.notes().delete(event.name)
      break
    case 'principalChanged':
      session.principal = event.principal
      session.authType = event.authType
      session.loginAt = event.loginAt
      session.authenticatedAt = event.authenticatedAt
      break
    case 'timeoutChanged':
      session.maxInactiveSeconds = event.maxInactiveSeconds
      session.hasOwnTimeout = event.hasOwnTimeout
      break
    case 'accessed':
      if (event.shortened) Object.assign(session, event.shortened)
      session.lastAccessedAt = session.accessedAt
      session.accessedAt = at
      session.isNew = false
      session.idleAt = event.idleAt
      session.passivateAt = event.passivateAt
      break
    case 'passivated':
    case 'activated':
      session.passivated = event.type === 'passivated'
      break
    case 'idChanged':
      session.idHash = event.idHash
      break
    case 'invalidated':
    case 'expired':
      session.ended = true
      break
  }
}

const NOTHING: ReadonlyMap<string, Value> = new Map()

function emptySession(handle: string, application: string, at: number): Session {
  return {
    handle,
    application,
    idHash: '',
    replaces: null,
    seq: 0,
    offset: -1,
    committedAt: at,
    version: 0,
    changedAt: at,
    principal: null,
    authType: null,
    loginAt: 0,
    authenticatedAt: null,
    attributes: NOTHING,
    notes: NOTHING,
    createdAt: at,
    accessedAt: at,
    lastAccessedAt: at,
    hasOwnTimeout: false,
    maxInactiveSeconds: 0,
    maxLifetimeSeconds: null,
    lifetimeAt: null,
    idleAt: null,
    passivateAt: null,
    isNew: true,
    passivated: false,
    ended: false,
    commands: NO_COMMANDS,
  }
}

/** With a spread in its place, a write costs a node 8% more. */
function copyOf(from: Session): Mutable<Session> {
  return {
    handle: from.handle,
    application: from.application,
    idHash: from.idHash,
    replaces: from.replaces,
    seq: from.seq,
    offset: from.offset,
    committedAt: from.committedAt,
    version: from.version,
    changedAt: from.changedAt,
    principal: from.principal,
    authType: from.authType,
    loginAt: from.loginAt,
    authenticatedAt: from.authenticatedAt,
    attributes: from.attributes,
    notes: from.notes,
    createdAt: from.createdAt,
    accessedAt: from.accessedAt,
    lastAccessedAt: from.lastAccessedAt,
    hasOwnTimeout: from.hasOwnTimeout,
    maxInactiveSeconds: from.maxInactiveSeconds,
    maxLifetimeSeconds: from.maxLifetimeSeconds,
    lifetimeAt: from.lifetimeAt,
    idleAt: from.idleAt,
    passivateAt: from.passivateAt,
    isNew: from.isNew,
    passivated: from.passivated,
    ended: from.ended,
    commands: from.commands,
  }
}
