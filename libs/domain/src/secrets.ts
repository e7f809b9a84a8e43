// A secret value is sealed under its session's id, so only a caller who has the id can open it.
import { holdsCredential, namesCredential } from './credentials.js'
import type { Event, Value } from './events.js'
import type { Context, Kind, Policy, Secrecy, Values } from './policy.js'
import type { Session } from './session.js'

/** The bits of a value's `flags` above the interceptors' eight. They are stored, and so permanent. */
export const SECRET_FLAGS = { name: 1 << 8, content: (1 << 8) | (1 << 9) } satisfies Record<Secrecy, number>

export function isSecret(value: Value | undefined): boolean {
  return typeof value === 'object' && (value.flags & SECRET_FLAGS.name) !== 0
}

/** Why a stored value was sealed, if it was. */
export function storedSecrecy(value: Value | undefined): Secrecy | undefined {
  if (typeof value !== 'object' || !isSecret(value)) return undefined
  return (value.flags & SECRET_FLAGS.content) === SECRET_FLAGS.content ? 'content' : 'name'
}

export function secretNames(values: ReadonlyMap<string, Value>): string[] {
  const names: string[] = []
  values.forEach((value, name) => {
    if (isSecret(value)) names.push(name)
  })
  return names
}

/**
 * Why this JSON text has to be sealed, if it does. What was sealed for its name stays so until `plainAttributes` exempts
 * it, so that a writer which lacks a pattern does not put the next token in the clear.
 */
export function secrecyOf(
  policy: Policy,
  kind: Kind,
  name: string,
  json: string,
  replaced?: Value,
): Secrecy | undefined {
  if (kind === 'attribute' && policy.secretAttributes?.test(name)) return 'name'
  if (policy.plainAttributes?.test(name)) return undefined
  if (namesCredential(name) || storedSecrecy(replaced) === 'name') return 'name'
  return holdsCredential(json) ? 'content' : undefined
}

/** Seals the credentials that are stored in the clear, except those that `written` replaces or removes. */
export function sealExposed(
  session: Session,
  written: readonly Event[],
  { policy, values }: Omit<Context, 'now'>,
): Event[] {
  const names = new Set(written.flatMap((event) => ('name' in event ? `${kindOf(event)} ${event.name}` : [])))
  return eachValue(session, (kind, name, old) => {
    if (isSecret(old) || names.has(`${kind} ${name}`)) return undefined
    // A value that this node cannot read must not fail a write of another.
    const json = values.peek(kind, name, old)
    const secrecy = json && secrecyOf(policy, kind, name, json)
    return secrecy ? values.seal(kind, name, json, secrecy) : undefined
  })
}

/** Seals every secret under a new id, and also the credentials that are stored in the clear. */
export function sealAgain(session: Session, policy: Policy, from: Values, to: Values): Event[] {
  const resealed = eachValue(session, (kind, name, old) => {
    const secrecy = storedSecrecy(old)
    return secrecy && to.seal(kind, name, from.open(kind, name, old), secrecy)
  })
  return [...resealed, ...sealExposed(session, [], { policy, values: to })]
}

export function kindOf({ type }: { type: string }): Kind {
  return type === 'noteSet' || type === 'noteRemoved' ? 'note' : 'attribute'
}

/** An event for each attribute and note to which `replace` gives a new value. */
function eachValue(
  session: Session,
  replace: (kind: Kind, name: string, old: Value) => Value | undefined,
): Event[] {
  const events: Event[] = []
  for (const kind of ['attribute', 'note'] as const) {
    for (const [name, old] of session[`${kind}s`]) {
      const value = replace(kind, name, old)
      if (value !== undefined) events.push({ type: `${kind}Set`, name, value })
    }
  }
  return events
}
