// An erased session still shows which events happened and when, but no principal, names or values.
import { stepOf, type Commit, type Event } from './events.js'
import type { Session } from './session.js'

/** The erasure of one session that has ended. It never holds the principal. */
export interface Erasure {
  readonly handle: string
  readonly application: string
  /** The name of the API key that requested the erasure. */
  readonly actor: string | null
  readonly at: number
  /** The inclusive range of offsets that is erased, so that another session that reuses the id is not affected. */
  readonly from: number
  readonly through: number
  /** The session's `seq` and `version` when it ended. */
  readonly seq: number
  readonly version: number
}

/** The event that tells listeners of an erasure. It is never part of a commit. */
export interface ErasedEvent {
  type: 'erased'
  actor: string | null
}

/**
 * The last step of an erased commit. No writer produces a step without events and the fold ignores such a step, so the
 * mark survives backup and restore. This encoding is permanent.
 */
const MARK = stepOf([])

export function covers({ from, through }: Pick<Erasure, 'from' | 'through'>, offset: number): boolean {
  return from <= offset && offset <= through
}

export function isErased({ steps }: Pick<Commit, 'steps'>): boolean {
  return steps.at(-1)?.events.length === 0
}

/** The erased commit applies wherever the original did, and its events keep their number and types. */
export function eraseCommit(commit: Commit): Commit {
  if (isErased(commit)) return commit
  const steps = commit.steps.map((step) => ({ ...step, events: step.events.map(eraseEvent) }))
  return { ...commit, steps: [...steps, MARK] }
}

/** Whether the session was folded from an erased commit that set a value. Only erasure produces an empty name. */
export function showsErasure({ attributes, notes }: Session): boolean {
  return attributes.has('') || notes.has('')
}

export function eraseSession(session: Session): Session {
  return {
    ...session,
    principal: null,
    authType: null,
    authenticatedAt: null,
    attributes: new Map(),
    notes: new Map(),
  }
}

/** Also removes the names of attributes and notes, since an application may build them from personal data. */
function eraseEvent(event: Event): Event {
  if ('value' in event) return { type: event.type, name: '', value: 'null' }
  if ('name' in event) return { type: event.type, name: '' }
  return event.type === 'principalChanged'
    ? { ...event, principal: null, authType: null, authenticatedAt: null }
    : event
}
