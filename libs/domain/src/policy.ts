import type { Deadlines, Value } from './events.js'

/** What an application has chosen for its sessions. Only decisions read it, never the fold. */
export interface Policy {
  maxInactiveSeconds: number
  maxLifetimeSeconds?: number
  savePeriodSeconds?: number
  passivateAfterSeconds?: number
  /** Names of attributes that are never stored. */
  attributeFilter?: NameTest
  /** Names of attributes whose values are sealed under the session's id, besides those that hold a credential. */
  secretAttributes?: NameTest
  /** Names of attributes and notes that are not sealed for holding a credential. */
  plainAttributes?: NameTest
  limits: { valueBytes: number; sessionBytes: number; attributes: number }
}

export type NameTest = Pick<RegExp, 'test'>

export type Kind = 'attribute' | 'note'

/** Why a value is sealed: every value of its name is, or this one holds a credential. */
export type Secrecy = 'name' | 'content'

/** Turns one session's JSON texts into stored values and back. */
export interface Values {
  seal(kind: Kind, name: string, json: string, secrecy?: Secrecy): Value
  open(kind: Kind, name: string, value: Value): string
  /** Like `open`, but gives undefined for a value that cannot be read. */
  peek(kind: Kind, name: string, value: Value): string | undefined
}

/** Everything that a decision knows besides the session. */
export interface Context {
  now: number
  policy: Policy
  values: Values
}

/** How long accesses may go unlogged after one that was logged. */
export function savePeriodMs(policy: Policy, maxInactiveSeconds: number): number {
  if (policy.savePeriodSeconds !== undefined) return policy.savePeriodSeconds * 1000
  return maxInactiveSeconds > 0 ? Math.min(60_000, maxInactiveSeconds * 50) : 60_000
}

/** The deadlines that follow from an access at the time `at`, each extended by up to `slackMs`. */
export function deadlinesFrom(
  at: number,
  policy: Policy,
  maxInactiveSeconds: number,
  slackMs: number,
): Deadlines {
  const passivateMs = (policy.passivateAfterSeconds ?? 0) * 1000
  return {
    idleAt: maxInactiveSeconds > 0 ? at + Math.round(maxInactiveSeconds * 1000 + slackMs) : null,
    passivateAt: passivateMs > 0 ? at + Math.round(passivateMs + Math.min(slackMs, passivateMs)) : null,
  }
}
