import type { ErasedEvent } from './erasure.js'
import { changesContent, isEnd, type Commit, type Event, type Value } from './events.js'
import { kindOf } from './secrets.js'
import type { Session } from './session.js'

/** The parts of a session that a commit replaced. `enrich` needs nothing else from the earlier state. */
export type BeforeImage = Pick<
  Session,
  'version' | 'principal' | 'maxInactiveSeconds' | 'attributes' | 'notes'
>

/** An event, with the context that history and listeners show beside it. */
export interface EnrichedEvent {
  event: Event | ErasedEvent
  /** The index of the event's step in the commit. `version` and `principal` are the values after that step. */
  step: number
  version: number
  principal: string | null
  /** The value that the event replaced or removed. */
  previous?: Value
  /** The session's final attributes, if the event ends it. */
  attributes?: ReadonlyMap<string, Value>
}

const NOTHING: ReadonlyMap<string, Value> = new Map()

export function beforeImageOf(session: Session | undefined, commit: Commit): BeforeImage {
  if (!session)
    return { version: 0, principal: null, maxInactiveSeconds: 0, attributes: NOTHING, notes: NOTHING }

  let attributes: Map<string, Value> | undefined
  let notes: Map<string, Value> | undefined
  let ends = false
  for (const { events } of commit.steps) {
    for (const event of events) {
      ends ||= isEnd(event)
      if (!('name' in event)) continue
      const value = (isNote(event) ? session.notes : session.attributes).get(event.name)
      if (value === undefined) continue
      if (isNote(event)) (notes ??= new Map()).set(event.name, value)
      else (attributes ??= new Map()).set(event.name, value)
    }
  }
  const { version, principal, maxInactiveSeconds } = session
  return {
    version,
    principal,
    maxInactiveSeconds,
    attributes: ends ? session.attributes : (attributes ?? NOTHING),
    notes: notes ?? NOTHING,
  }
}

/** The commit's events in order, each with the version, principal and previous value that go with it. */
export function enrich(before: BeforeImage, commit: Commit): EnrichedEvent[] {
  let { version, principal, maxInactiveSeconds } = before
  const attributes = new Map(before.attributes)
  const notes = new Map(before.notes)

  /** Applies the event to the variables above, and returns the value that it replaced. */
  function apply(event: Event): Value | undefined {
    let previous: Value | undefined
    if ('name' in event) {
      const values = isNote(event) ? notes : attributes
      previous = values.get(event.name)
      if ('value' in event) values.set(event.name, event.value)
      else values.delete(event.name)
    } else if (event.type === 'principalChanged') {
      previous = JSON.stringify(principal)
      principal = event.principal
    } else if ('maxInactiveSeconds' in event) {
      if (event.type === 'timeoutChanged') previous = JSON.stringify(maxInactiveSeconds)
      maxInactiveSeconds = event.maxInactiveSeconds
    } else if (event.type === 'accessed' && event.shortened) {
      maxInactiveSeconds = event.shortened.maxInactiveSeconds
    }
    return previous
  }

  return commit.steps.flatMap((current, step) => {
    const replaced = current.events.map(apply)
    if (changesContent(current)) version++
    return current.events.map((event, index) => ({
      event,
      step,
      version,
      principal,
      previous: replaced[index],
      attributes: isEnd(event) ? attributes : undefined,
    }))
  })
}

export function isNote(event: EnrichedEvent['event']): boolean {
  return kindOf(event) === 'note'
}
