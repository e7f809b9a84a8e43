import { DEVICE_NOTE, deviceIn } from '../data/device.js'
import { clip, timeout, visible } from './format.js'

/** @import { EventType, SessionEvent } from '#contract' */
/** @typedef {{ name: string, previous?: unknown, value?: unknown }} Change */

/** @type {Record<EventType, [label: string, tone: string]>} */
export const TYPES = {
  created: ['Created', 'created'],
  principalChanged: ['Principal changed', 'login'],
  idChanged: ['Id renewed', 'login'],
  attributeSet: ['Attribute set', 'change'],
  attributeRemoved: ['Attribute removed', 'change'],
  noteSet: ['Note set', 'change'],
  noteRemoved: ['Note removed', 'change'],
  timeoutChanged: ['Timeout changed', 'change'],
  accessed: ['Accessed', 'quiet'],
  passivated: ['Passivated', 'quiet'],
  activated: ['Activated', 'quiet'],
  invalidated: ['Invalidated', 'invalidated'],
  expired: ['Expired', 'expired'],
}

/** @type {Record<string, string | undefined>} */
const REASONS = {
  logout: 'The application ended it',
  replaced: 'A new session took its place',
  revoked: 'It was revoked',
  limit: 'Its principal had too many sessions',
  unreadable: 'Its values could not be decoded',
  restored: 'The log was restored from a backup',
  idle: 'It was idle for too long',
  lifetime: 'It reached its maximum lifetime',
}

/** @param {SessionEvent} event */
export function kindOf({ type, reason, previous, value }) {
  // The same principal logged in again, or its auth type changed.
  if (type === 'principalChanged' && value && value === previous)
    return { label: 'Login updated', tone: 'login' }
  if (reason === 'logout') return { label: 'Logged out', tone: 'invalidated' }
  if (reason === 'revoked') return { label: 'Revoked', tone: 'danger' }
  if (reason === 'replaced') return { label: 'Replaced', tone: 'login' }
  const [label, tone] = TYPES[type] ?? [type, 'quiet']
  return { label, tone }
}

/**
 * Why a session ended, and who ended it.
 * @param {SessionEvent} event
 */
export function causeOf({ reason = '', actor }) {
  return `${REASONS[reason] ?? reason}${actor ? `, with the key “${actor}”` : ''}`
}

/**
 * Who caused an event. It is empty for the system's own events, and on a node without keys, unless it was an `amend`.
 * @param {Pick<SessionEvent, 'actor' | 'amended'>} event
 */
export function authorOf({ actor, amended }) {
  if (!actor) return amended ? 'Amended' : ''
  return `${amended ? 'Amended with' : 'With'} the key “${visible(actor)}”`
}

/**
 * What an event changed. Where one object replaced another, that is the members that differ.
 * @param {SessionEvent} event
 * @returns {Change[]}
 */
export function changesOf({ type, name, previous, value, authType, erased }) {
  if (erased) return []
  if (type === 'timeoutChanged') return [{ name: 'idle seconds', previous, value }]
  if (type === 'principalChanged') {
    return [
      ...(previous === value ? [] : [{ name: 'principal', previous: previous ?? undefined, value }]),
      ...(authType || previous === value ? [{ name: 'auth type', value: authType }] : []),
    ]
  }
  if (name === undefined) return []
  const device = type === 'noteSet' && name === DEVICE_NOTE && deviceIn(value)
  const was = deviceIn(previous)
  const changes = device
    ? [
        { name: 'browser', previous: was?.userAgent, value: device.userAgent },
        { name: 'address', previous: was?.address, value: device.address },
      ].flatMap(differences)
    : differences({ name, previous, value })
  return changes.length > 0 ? changes : [{ name, previous, value }]
}

/**
 * Whether the event sets a secret attribute or note, and so comes without its value.
 * @param {SessionEvent} event
 */
export function hidesValue({ type, secret, value }) {
  return secret === true && (type === 'attributeSet' || type === 'noteSet') && value === undefined
}

/**
 * One bounded line, safe to show.
 * @param {SessionEvent} event
 */
export function summaryOf(event) {
  // The line stands beside a time of day, and a deadline may have passed days before it was noticed.
  const day = event.expiredAt?.slice(0, 10)
  if (event.reason) return causeOf(event) + (day && !event.at.startsWith(day) ? `, on ${day}` : '')
  if (event.erased) return '(erased)'
  if (event.replaces) return `replaces ${event.replaces}`
  if (event.unreadable) return `${visible(event.name ?? '')} (this node cannot decode the value)`
  if (hidesValue(event)) return `${visible(clip(event.name ?? '', 60))} (secret)`
  if (event.type === 'timeoutChanged')
    return `${timeout(Number(event.previous))} → ${timeout(Number(event.value))}`
  const lines = changesOf(event)
    .slice(0, 3)
    .map(({ name, previous, value }) => {
      const [was, is] = [previous, value].map((each) => clip(JSON.stringify(each) ?? '', 80))
      return `${clip(name, 60)}: ${was ? `${was} → ` : ''}${is || 'removed'}`
    })
  return visible(lines.join(', '))
}

/** @type {(change: Change) => Change[]} */
const differences = (change) => {
  const { name, previous, value } = change
  if (JSON.stringify(previous) === JSON.stringify(value)) return []
  if (!isObject(previous) || !isObject(value)) return [change]
  const [before, after] = [new Map(Object.entries(previous)), new Map(Object.entries(value))]
  return [...new Set([...before.keys(), ...after.keys()])].flatMap((key) =>
    differences({ name: `${name}.${clip(key, 60)}`, previous: before.get(key), value: after.get(key) }),
  )
}

/** @type {(value: unknown) => value is object} */
const isObject = (value) => typeof value === 'object' && value !== null && !Array.isArray(value)
