import { SojournError } from './errors.js'
import type { Filter } from './sessions.js'

const SELECTORS = ['handle', 'principal', 'attribute', 'value', 'idleSeconds', 'createdBefore'] as const

/** `revoke({ principal: user.id })` must not widen to everyone because `user.id` is undefined. */
export function assertRevocable(filter: Filter & { all?: true }, method = 'revoke'): void {
  const missing = SELECTORS.find((field) => field in filter && filter[field] === undefined)
  if (missing) throw new SojournError('INVALID_REQUEST', `field "${missing}" is undefined`)
  if (!filter.all && SELECTORS.every((field) => filter[field] === undefined)) {
    throw new SojournError(
      'INVALID_REQUEST',
      `${method} needs a selector such as "principal", or "all": true`,
    )
  }
}

/** With both, it would be unclear whether one narrows the other or adds to it. */
export function assertErasable({ principal, handle }: Pick<Filter, 'principal' | 'handle'>): void {
  if ((principal === undefined) === (handle === undefined))
    throw new SojournError('INVALID_REQUEST', 'erase needs either "principal" or "handle", and not both')
}
