import { UnreadableValue } from '#codec'
import {
  areApart,
  assertIssuerHasPrincipal,
  assertJson,
  NO_ISSUER,
  SojournError,
  type Filter,
} from '#contract'
import { isLive, sameJson, storedSecrecy, type Session } from '#domain'
import { allRows, rowsOfPrincipal } from '#projections'
import type { NodeContext } from '../../parts.js'
import { issuerOf } from '../notes.js'

/** A timed-out scan's cursor holds only a handle's prefix, so it never reveals another application's handle. */
const CURSOR_DIGITS = 3

/** A request's filter, checked and copied, with its value as JSON text. */
export type Criteria = Omit<Filter, 'value'> & {
  json?: string
  handlePrefix?: string
  /** A session that names no provider matches only the issuer `none`. */
  exactIssuer?: true
}

export function criteriaOf(filter: Filter): Criteria {
  const { handle, principal, issuer, attribute, value, idleSeconds, createdBefore, except } = filter
  assertIssuerHasPrincipal(filter)
  if ((attribute === undefined) !== (value === undefined))
    throw new SojournError('INVALID_REQUEST', 'fields "attribute" and "value" must be given together')
  assertJson(value, () => 'field "value"')
  return {
    handle,
    principal,
    issuer,
    attribute,
    json: JSON.stringify(value),
    idleSeconds,
    createdBefore,
    except,
  }
}

/** The handle prefix at which a scan can resume after these rows. */
export function reachedBy(rows: readonly Session[]): string {
  return rows.at(-1)?.handle.slice(0, CURSOR_DIGITS) ?? ''
}

/** The sessions of the caller's application in one partition that meet the criteria. */
export class Selection {
  private readonly application: string
  private readonly createdBefore: number

  constructor(
    private readonly context: NodeContext,
    private readonly criteria: Criteria,
  ) {
    this.application = context.caller.application.name
    this.createdBefore = criteria.createdBefore === undefined ? Infinity : Date.parse(criteria.createdBefore)
  }

  /** Yields pages of rows that include every match, in handle order, using the narrowest index available. */
  async *candidates(from = ''): AsyncGenerator<Session[]> {
    const { parts, partition, call } = this.context
    const { handle, handlePrefix, principal } = this.criteria
    if (handle !== undefined) {
      yield handle >= from ? [partition.table.peek(handle) ?? []].flat() : []
      return
    }
    const kind = principal === undefined ? 'rows' : 'principal'
    const leave = await parts.scans.enter(call, this.application, kind, partition.index)
    try {
      yield* principal === undefined
        ? allRows(partition.table, from, handlePrefix)
        : rowsOfPrincipal(partition.table, this.application, principal, from)
    } finally {
      leave()
    }
  }

  liveAmong(candidates: Session[]): Session[] {
    const now = this.context.parts.runtime.now()
    return candidates.filter((session) => isLive(session, now) && this.matches(session, now))
  }

  /** Also matches overdue sessions. */
  matches(session: Session | undefined, now: number): session is Session {
    if (!session || session.ended || session.application !== this.application) return false
    const { handle = session.handle, principal = session.principal, idleSeconds, except } = this.criteria
    return (
      session.handle === handle &&
      session.handle !== except &&
      session.handle.startsWith(this.criteria.handlePrefix ?? '') &&
      session.principal === principal &&
      session.createdAt < this.createdBefore &&
      (!idleSeconds || now - session.accessedAt >= idleSeconds * 1000) &&
      this.hasIssuer(session) &&
      this.hasValue(session)
    )
  }

  private hasIssuer(session: Session): boolean {
    const { issuer, exactIssuer } = this.criteria
    if (issuer === undefined) return true
    return !areApart(issuer, issuerOf(this.context.parts, session) ?? (exactIssuer && NO_ISSUER))
  }

  private hasValue({ handle, attributes }: Session): boolean {
    const { attribute, json } = this.criteria
    if (attribute === undefined) return true
    const value = attributes.get(attribute)
    // This holds a credential, and a value to select by never does.
    if (storedSecrecy(value) === 'content') return false
    try {
      return (
        value !== undefined &&
        sameJson(this.context.parts.stack.open(handle, 'attribute', attribute, value), json)
      )
    } catch (error) {
      // Throw, since skipping an unreadable session would let a revocation miss it silently.
      throw error instanceof UnreadableValue
        ? new SojournError('SESSION_UNREADABLE', `in session ${handle}, ${error.message}`)
        : error
    }
  }
}
