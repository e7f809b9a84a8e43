// What a store's write tells the node about the session's user.
import { type Attributes, type Changes, ISSUER_NOTE, issuerIn } from '#contract'
import type { Draft, StoreContext } from './context.js'

export type Login = Pick<Changes, 'device'>

export type User = Pick<Draft, 'principal' | 'issuer'>

/** A session before the write. Its `issuer` is the one that its attributes name, which its notes may not. */
interface Before extends User {
  attributes: Attributes
  notes?: Attributes
}

/**
 * A node takes any principal that it is sent for a login. A user who changes with no sign of one is therefore sent as
 * `moved`, which says that the time of the login is not known. That is so when the store's option `principal` has
 * changed, and when a user is overwritten by one with the same id, of whom only one has an issuer.
 */
export function addUserChange(
  changes: Changes,
  context: StoreContext,
  before: Before,
  draft: Draft,
  login?: Login,
): void {
  const { principal, issuer } = draft
  if (login || !isSameUser(context, before, draft)) {
    Object.assign(changes, { principal }, login ?? (principal !== null && { moved: true }))
    noteIssuer(changes, draft)
  } else if (issuer !== undefined && issuer !== issuerIn(before.notes)) noteIssuer(changes, draft)
}

/** Adds to `changes` the issuer that goes with the draft's principal, in place of an earlier login's. */
export function noteIssuer(changes: Changes, { issuer }: Draft): void {
  if (issuer) changes.notes = { ...changes.notes, [ISSUER_NOTE]: issuer }
  else changes.removeNotes = [...(changes.removeNotes ?? []), ISSUER_NOTE]
}

/** An id that has only been copied to another attribute, as from the tokens to `user`, is still the same user's. */
function isSameUser(context: StoreContext, before: Before, { principal, issuer, baseline }: Draft): boolean {
  if (principal !== before.principal) return false
  if (issuer === before.issuer) return true
  const [was, is] = [before.attributes, baseline.attributes]
  const addedOrRemoved = Object.keys({ ...was, ...is }).flatMap((name) =>
    was[name] && is[name] ? [] : [[name, was[name] || is[name]] as const],
  )
  return context.principalOf(Object.fromEntries(addedOrRemoved)) === principal
}
