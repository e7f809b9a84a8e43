import { isDeepStrictEqual } from 'node:util'
import { applyEdits, removesAttribute, type Edit } from './edit.js'
import { maxSizeOf, sizeOf, type Event, type Value } from './events.js'
import type { Context, Kind } from './policy.js'
import { Refusal } from './refusal.js'
import { secrecyOf, storedSecrecy } from './secrets.js'
import type { Session } from './session.js'

/** Changes to attributes and notes, by name. Values are JSON text. */
export interface Content {
  /** A value of `undefined` removes the attribute. */
  attributes?: ReadonlyMap<string, string | undefined>
  notes?: ReadonlyMap<string, string | undefined>
  increments?: ReadonlyMap<string, number>
  edits?: ReadonlyMap<string, readonly Edit[]>
  /** What the changed attributes were when the caller loaded them. Others' changes since then are merged. */
  loaded?: ReadonlyMap<string, string>
}

/** New JSON text, undefined for a removal, or a function that computes either from the current text. */
type NewValue = string | undefined | ((current: string | undefined) => string | undefined)

const NONE: ReadonlyMap<string, Value> = new Map()

/** Turns the changes into events. The log gets only resulting values, and only those that differ from the session's. */
export function contentEvents(
  session: Session | undefined,
  content: Content,
  { policy, values }: Context,
): Event[] {
  const events: Event[] = []
  const stored = { attribute: session?.attributes ?? NONE, note: session?.notes ?? NONE }
  const count = { attribute: stored.attribute.size, note: stored.note.size }
  const { limits } = policy
  let growth = 0

  /**
   * `set` ignores key order when it compares values, but edits do not. An attribute that edits remove and then write
   * again moves to the end of the session's attributes.
   */
  function write(kind: Kind, name: string, change: NewValue, edits?: readonly Edit[]): void {
    const old = stored[kind].get(name)
    const was = storedSecrecy(old)
    if (was && change === undefined) return remove(kind, name, old!)
    // A caller without the id may replace a value that held a credential, as it may remove one.
    const read = was === 'content' && typeof change === 'string' ? 'peek' : 'open'
    const current = old === undefined ? undefined : values[read](kind, name, old)
    const next = typeof change === 'function' ? change(current) : change
    if (next === undefined) return old === undefined ? undefined : remove(kind, name, old)

    const secrecy = secrecyOf(policy, kind, name, next, old)
    const moves = current !== undefined && edits?.some(removesAttribute)
    const isSame = edits ? current === next && !moves : sameJson(current, next)
    if (isSame && (was || !secrecy)) return
    if (kind === 'attribute' && policy.attributeFilter?.test(name)) return

    const bytes = sizeOf(next)
    growth += bytes + (old === undefined ? sizeOf(name) : -sizeOf(old))
    count[kind] += Number(old === undefined)
    if (bytes > limits.valueBytes) {
      throw new Refusal(
        'TOO_LARGE',
        `${kind} ${JSON.stringify(name)} is over the limit of ${limits.valueBytes} bytes for a value`,
      )
    }
    if (moves) events.push({ type: 'attributeRemoved', name })
    events.push({
      type: kind === 'note' ? 'noteSet' : 'attributeSet',
      name,
      value: values.seal(kind, name, next, secrecy),
    })
  }

  function remove(kind: Kind, name: string, old: Value): void {
    growth -= sizeOf(name) + sizeOf(old)
    count[kind]--
    events.push({ type: kind === 'note' ? 'noteRemoved' : 'attributeRemoved', name })
  }

  content.attributes?.forEach((json, name) => write('attribute', name, json))
  content.increments?.forEach((by, name) =>
    write('attribute', name, (current) => increment(name, current, by)),
  )
  content.edits?.forEach((edits, name) =>
    write('attribute', name, (current) => applyEdits(name, current, edits), edits),
  )
  content.notes?.forEach((json, name) => write('note', name, json))

  if (Math.max(count.attribute, count.note) > limits.attributes) {
    throw new Refusal(
      'TOO_LARGE',
      `a session is limited to ${limits.attributes} attributes, and as many notes`,
    )
  }
  const isOver = (measure: typeof sizeOf): boolean =>
    weigh(stored.attribute, measure) + weigh(stored.note, measure) + growth > limits.sessionBytes
  if (growth > 0 && isOver(maxSizeOf) && isOver(sizeOf)) {
    throw new Refusal('TOO_LARGE', `the session would be over the limit of ${limits.sessionBytes} bytes`)
  }
  return events
}

/** Whether two texts are the same JSON value, whatever the order of their keys. Reordering cannot change the length. */
export function sameJson(a: string | undefined, b: string | undefined): boolean {
  if (a === b) return true
  if (a === undefined || b === undefined || a.length !== b.length || !a.includes('{')) return false
  return isDeepStrictEqual(JSON.parse(a), JSON.parse(b))
}

function increment(name: string, current: string | undefined, by: number): string {
  const start: unknown = current === undefined ? 0 : JSON.parse(current)
  if (typeof start !== 'number') {
    throw new Refusal(
      'INVALID_REQUEST',
      `cannot increment attribute ${JSON.stringify(name)}, which is not a number`,
    )
  }
  if (!Number.isFinite(start + by)) {
    throw new Refusal('INVALID_REQUEST', `incrementing attribute ${JSON.stringify(name)} would overflow`)
  }
  return JSON.stringify(start + by)
}

function weigh(values: ReadonlyMap<string, Value>, measure: typeof sizeOf): number {
  let bytes = 0
  for (const [name, value] of values) bytes += measure(name) + measure(value)
  return bytes
}
