import type { MemberEvent, SessionEvent } from '#contract'
import type { Cell } from './terminal.js'

export const EVENT_HEADING = ['TIME', 'HANDLE', 'EVENT', 'PRINCIPAL', 'DETAIL']

/** The longest type's length, so that a live table does not shift as rarer events arrive. */
const TYPE_WIDTH = 'attributeRemoved'.length
const VALUE_WIDTH = 60

export function eventCells(event: SessionEvent | MemberEvent): Cell[] {
  const type = event.type.padEnd(TYPE_WIDTH)
  // An expiry is recorded only once it is noticed, which after an outage is long after its deadline.
  if (!('member' in event))
    return [event.expiredAt ?? event.at, event.handle, type, event.principal, detailOf(event)]
  const { id, role, host } = event.member
  return [event.at, id, type, null, `${role} on ${host} ${event.reason ?? ''}`]
}

function detailOf({
  at,
  expiredAt,
  name,
  value,
  previous,
  reason,
  actor,
  amended,
  replaces,
  secret,
  unreadable,
  erased,
}: SessionEvent): string {
  return [
    name,
    value !== undefined && `${name === undefined ? '' : '= '}${brief(value)}`,
    previous !== undefined && `(was ${brief(previous)})`,
    secret && (value === undefined ? '(secret)' : '(was secret)'),
    reason,
    expiredAt && `(noticed at ${at})`,
    replaces && `replaces ${replaces}`,
    amended && 'amended',
    actor && `by ${actor}`,
    erased && '(erased)',
    unreadable && '(values unreadable)',
  ]
    .filter(Boolean)
    .join(' ')
}

function brief(value: unknown): string {
  const text = JSON.stringify(value)
  return text.length > VALUE_WIDTH ? `${text.slice(0, VALUE_WIDTH).toWellFormed()}…` : text
}
