import type { Scope } from '../request/scope.js'

/** Holds the scope of one request or message. An interceptor can register here before the session is loaded. */
export interface ScopeSlot {
  opening?: Promise<Scope>
  scope?: Scope
  /** A callback for each running interceptor, to be called with the scope once the session is loaded. */
  interceptors: Set<(scope: Scope) => void>
}

const slots = new WeakMap<object, ScopeSlot>()

export function slotOf(key: object): ScopeSlot {
  let slot = slots.get(key)
  if (!slot) slots.set(key, (slot = { interceptors: new Set() }))
  return slot
}
