import { SojournError } from './errors.js'
import type { Filter } from './sessions.js'

const SELECTORS = ['handle', 'principal', 'attribute', 'value', 'idleSeconds', 'createdBefore'] as const

/** Throws on a missing or undefined selector: `revoke({ principal: undefined })` must not end everyone's sessions. */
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

/** Requires either `principal` or `handle`. With both, it would be unclear whether to erase matches of both or one. */
export function assertErasable({ principal, handle }: Pick<Filter, 'principal' | 'handle'>): void {
  if ((principal === undefined) === (handle === undefined))
    throw new SojournError('INVALID_REQUEST', 'erase needs either "principal" or "handle", and not both')
}
