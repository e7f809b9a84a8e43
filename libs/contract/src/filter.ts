import { SojournError } from './errors.js'

/** Selects the live sessions that match every field. */
export interface Filter {
  handle?: string
  principal?: string
  /**
   * Beside `principal`, leaves out the sessions to which another provider gave that principal. `amend` and `erase` also
   * leave out those that name no provider, which `'none'` selects.
   */
  issuer?: string
  /** Selects the sessions in which this attribute equals `value`. Give both fields or neither. */
  attribute?: string
  value?: unknown
  /** Not accessed for at least this long. */
  idleSeconds?: number
  createdBefore?: string
  /** The handle of a session to leave out. */
  except?: string
}

/** The fields that narrow a bulk change enough for it to run without `all`. */
const NARROWING: Record<Exclude<keyof Filter, 'except' | 'issuer'>, true> = {
  handle: true,
  principal: true,
  attribute: true,
  value: true,
  idleSeconds: true,
  createdBefore: true,
}
const SELECTORS = Object.keys(NARROWING) as (keyof Filter)[]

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
export function assertErasable(target: Pick<Filter, 'principal' | 'issuer' | 'handle'>): void {
  if ((target.principal === undefined) === (target.handle === undefined))
    throw new SojournError('INVALID_REQUEST', 'erase needs either "principal" or "handle", and not both')
  assertIssuerHasPrincipal(target)
}

export function assertIssuerHasPrincipal({ principal, issuer }: Filter): void {
  if (issuer !== undefined && principal === undefined)
    throw new SojournError('INVALID_REQUEST', 'field "issuer" needs "principal"')
}
