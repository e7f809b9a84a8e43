// A secret attribute's value is sealed under its session's id, so only a caller who has the id can open it.
import type { Event, Value } from './events.js'
import type { Policy, Values } from './policy.js'
import type { Session } from './session.js'

/**
 * Part of the stored format, so permanent. It is above the interceptors' eight bits, so a release without secret
 * attributes treats it as a missing interceptor: that release refuses to read the session, but never ends it.
 */
export const SECRET_FLAG = 1 << 8

export function isSecret(value: Value | undefined): boolean {
  return typeof value === 'object' && (value.flags & SECRET_FLAG) !== 0
}

export function secretNames(attributes: ReadonlyMap<string, Value>): string[] {
  const names: string[] = []
  attributes.forEach((value, name) => {
    if (isSecret(value)) names.push(name)
  })
  return names
}

/** Reseals the secrets under a new id, including plain values that the policy has since declared secret. */
export function sealAgain(session: Session, policy: Policy, from: Values, to: Values): Event[] {
  const events: Event[] = []
  session.attributes.forEach((old, name) => {
    if (!isSecret(old) && !policy.secretAttributes?.test(name)) return
    const value = to.seal('attribute', name, from.open('attribute', name, old), true)
    events.push({ type: 'attributeSet', name, value })
  })
  return events
}
