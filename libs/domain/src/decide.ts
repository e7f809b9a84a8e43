// Each function takes a session and a command, and returns the events that the command causes: none if it is already
// satisfied. All but `create` and `expire` expect a live session.
import { contentEvents, type Content } from './content.js'
import type { Event, InvalidationReason, SessionLink, Timeouts } from './events.js'
import { rebase } from './merge/rebase.js'
import { deadlinesFrom, savePeriodMs, type Context, type Policy } from './policy.js'
import { Refusal } from './refusal.js'
import { commitTime, expiresAt, isOverdue, MISDATED_MS, type Session } from './session.js'

export interface JsonChanges extends Content {
  principal?: string | null
  authType?: string | null
  /** `loginAt` is set later than this even if the writer's clock is behind, so the login ranks as the newest. */
  loginAfter?: number
  /** If set, `loginAt` is earlier than this, so the login ranks as the oldest. */
  loginBefore?: number
  /** The login was made in another store, at a time that is not known. */
  isMoved?: boolean
  /** Null is the application's. */
  maxInactiveSeconds?: number | null
}

export function create(
  existing: Session | undefined,
  idHash: string,
  fields: JsonChanges & { maxLifetimeSeconds?: number | null; replaces?: SessionLink },
  context: Context,
): Event[] {
  if (existing)
    throw new Refusal(
      'SESSION_EXISTS',
      'a session with this id is live, or has ended and is still remembered',
    )
  const { now, policy } = context
  const maxInactiveSeconds = Math.max(0, fields.maxInactiveSeconds ?? policy.maxInactiveSeconds)
  const lifetime = Math.min(fields.maxLifetimeSeconds ?? Infinity, policy.maxLifetimeSeconds ?? Infinity)
  const limited = lifetime < Infinity
  return [
    {
      type: 'created',
      idHash,
      replaces: fields.replaces ?? null,
      hasOwnTimeout: typeof fields.maxInactiveSeconds === 'number',
      maxInactiveSeconds,
      maxLifetimeSeconds: limited ? lifetime : null,
      lifetimeAt: limited ? now + Math.round(lifetime * 1000) : null,
      ...deadlinesFrom(now, policy, maxInactiveSeconds, savePeriodMs(policy, maxInactiveSeconds)),
    },
    ...login(undefined, fields, now),
    ...contentEvents(undefined, fields, context),
  ]
}

export function update(
  session: Session,
  changes: JsonChanges & { ifVersion?: number },
  context: Context,
): Event[] {
  const { now, policy } = context
  if (changes.ifVersion !== undefined && changes.ifVersion !== session.version) {
    throw new Refusal(
      'VERSION_CONFLICT',
      `the session is at version ${session.version}, not ${changes.ifVersion}`,
    )
  }
  const content = rebase(session, changes, context.values)
  const events = [...login(session, changes, now), ...contentEvents(session, content, context)]
  const timeout = changeTimeout(session, changes.maxInactiveSeconds, policy)
  if (timeout) events.push(timeout)

  if (events.length === 0) return access(session, now, policy)
  return [...loggedAccess(session, now, policy, timeout?.maxInactiveSeconds), ...events]
}

/** An administrator's change, made without the id. It is not an access. */
export function amend(session: Session, content: Content, context: Context): Event[] {
  return contentEvents(session, content, context)
}

export function access(session: Session, now: number, policy: Policy): Event[] {
  return mustLogAccess(session, now, policy) ? loggedAccess(session, now, policy) : []
}

/**
 * An access may go unlogged only if the logged deadlines are already as late as those that it would set. This is
 * checked rather than assumed, since the last writer may have used a different save period.
 */
export function mustLogAccess(session: Session, now: number, policy: Policy): boolean {
  if (
    session.isNew ||
    session.passivated ||
    shortenedBy(policy, session, now) ||
    session.accessedAt > now + MISDATED_MS
  )
    return true
  if (Math.max(0, now - session.accessedAt) >= savePeriodMs(policy, session.maxInactiveSeconds)) return true
  const earned = deadlinesFrom(now, policy, session.maxInactiveSeconds, 0)
  return (
    (earned.idleAt ?? 0) > (session.idleAt ?? Infinity) ||
    (earned.passivateAt ?? 0) > (session.passivateAt ?? Infinity)
  )
}

export function changeId(session: Session, idHash: string): Event[] {
  return session.idHash === idHash ? [] : [{ type: 'idChanged', idHash }]
}

export function passivate(session: Session): Event[] {
  return session.passivated ? [] : [{ type: 'passivated' }]
}

export function passivateIfIdle(session: Session, now: number): Event[] {
  return now >= (session.passivateAt ?? Infinity) ? passivate(session) : []
}

export function invalidate(reason: InvalidationReason): Event[] {
  return [{ type: 'invalidated', reason }]
}

/** With `policy`, a session also ends if it is older than a lifetime that has been brought in or shortened. */
export function expire(session: Session, now: number, policy?: Policy): Event[] {
  if (isOverdue(session, now))
    return [{ type: 'expired', reason: expiresAt(session) === session.lifetimeAt ? 'lifetime' : 'idle' }]
  return policy && hasOutlived(session, now, policy) ? [{ type: 'expired', reason: 'lifetime' }] : []
}

export function hasOutlived(
  session: Session,
  now: number,
  { maxLifetimeSeconds = Infinity }: Policy,
): boolean {
  return !session.ended && now >= session.createdAt + Math.round(maxLifetimeSeconds * 1000)
}

/** Extends the deadlines by one save period, so that a later, unlogged access still gets its full timeout. */
function loggedAccess(session: Session, now: number, policy: Policy, newTimeout?: number): Event[] {
  const at = commitTime(session, now)
  const shortened = shortenedBy(policy, session, now)
  const maxInactiveSeconds = newTimeout ?? (shortened ?? session).maxInactiveSeconds
  const { idleAt, passivateAt } = deadlinesFrom(
    at,
    policy,
    maxInactiveSeconds,
    savePeriodMs(policy, maxInactiveSeconds),
  )
  const accessed: Event = { type: 'accessed', idleAt, passivateAt, shortened }
  return session.passivated ? [{ type: 'activated' }, accessed] : [accessed]
}

/**
 * The session's timeouts under a policy that has brought one in or shortened one. A lifetime that a clock far ahead began
 * counts from now. Null if they stay as they are.
 */
function shortenedBy(policy: Policy, session: Session, now: number): Timeouts | null {
  const idle = policy.maxInactiveSeconds
  const cutsIdle = !session.hasOwnTimeout && idle > 0 && idle < (session.maxInactiveSeconds || Infinity)
  const lifetime = Math.min(policy.maxLifetimeSeconds ?? Infinity, session.maxLifetimeSeconds ?? Infinity)
  const start = session.createdAt > now + MISDATED_MS ? now : session.createdAt
  const lifetimeAt = start + Math.round(lifetime * 1000)
  const cutsLifetime =
    lifetime < (session.maxLifetimeSeconds ?? Infinity) ||
    lifetimeAt + MISDATED_MS < (session.lifetimeAt ?? 0)
  if (!cutsIdle && !cutsLifetime) return null
  return {
    maxInactiveSeconds: cutsIdle ? idle : session.maxInactiveSeconds,
    maxLifetimeSeconds: cutsLifetime ? lifetime : session.maxLifetimeSeconds,
    lifetimeAt: cutsLifetime ? lifetimeAt : session.lifetimeAt,
  }
}

function changeTimeout(
  session: Session,
  seconds: number | null | undefined,
  policy: Policy,
): Extract<Event, { type: 'timeoutChanged' }> | undefined {
  if (seconds === undefined) return undefined
  const maxInactiveSeconds = Math.max(0, seconds ?? policy.maxInactiveSeconds)
  const hasOwnTimeout = seconds !== null
  const isSame = maxInactiveSeconds === session.maxInactiveSeconds && hasOwnTimeout === session.hasOwnTimeout
  return isSame ? undefined : { type: 'timeoutChanged', maxInactiveSeconds, hasOwnTimeout }
}

/** Naming a principal is a login. It takes over no `authType` from an earlier one, which may have been stronger. */
function login(session: Session | undefined, changes: JsonChanges, now: number): Event[] {
  const was = session ?? { principal: null, authType: null, loginAt: 0, authenticatedAt: null }
  const isLogin = typeof changes.principal === 'string'
  const { principal = was.principal, loginAfter = 0, loginBefore } = changes
  const endsLogin = changes.principal !== undefined && was.principal !== null
  const { authType = endsLogin ? null : was.authType } = changes
  const keeps = changes.principal === undefined ? was.authenticatedAt : null
  const authenticatedAt = isLogin && !changes.isMoved ? now : keeps
  if (principal === was.principal && authType === was.authType && authenticatedAt === was.authenticatedAt)
    return []
  const rank = loginBefore === undefined ? Math.max(now, loginAfter + 1) : loginBefore - 1
  const loginAt = principal === was.principal ? was.loginAt : rank
  return [{ type: 'principalChanged', principal, authType, loginAt, authenticatedAt }]
}
