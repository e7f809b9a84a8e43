// The keys of a session table. The layout may change: a table of another version is rebuilt from the log.
//
//   c/<serial>                               the checkpoint
//   o                                        proves that the first batch was not lost
//   r/<handle>                               a row
//   p/<application>/<hash>/<handle>          live sessions by principal
//   k/<command>/<handle>                     ended sessions by the command that ended them
//   x/<time>/<handle>/<application>          live sessions by when they expire
//   v/<time>/<handle>/<application>          … by when they passivate (only if a scavenger sweeps the table)
//   e/<time>/<handle>/<application>          ended sessions by when they ended (likewise)
import { hash } from 'node:crypto'
import { endedBy, expiresAt, type Session } from '#domain'
import type { KeyRange } from './store.js'

export const TABLE_VERSION = 2

const HANDLE_LENGTH = 32
const NUMBER_LENGTH = 12

/** A whole number as text that sorts as the number does. */
export function sortable(value: number): string {
  const clamped = Math.min(Math.max(Math.floor(value), 0), 16 ** NUMBER_LENGTH - 1)
  return clamped.toString(16).padStart(NUMBER_LENGTH, '0')
}

/** The keys with this prefix, from `from` on. What follows the prefix must start with an ASCII character. */
export function under(prefix: string, from = ''): KeyRange {
  return { gte: prefix + from, lt: `${prefix}\x7f` }
}

export const CHECKPOINTS = 'c/'
export const ORIGIN = 'o'
export const ROWS = 'r/'

/** Hashes a name for use in a key. LevelDB copies keys into its own log files, where a name could not be erased. */
export function hashed(name: string): string {
  // As JSON, because UTF-8 would make all unpaired surrogates alike.
  return hash('sha256', JSON.stringify(name), 'base64url').slice(0, 22)
}

export function principalPrefix(application: string, principal: string): string {
  return `p/${application}/${hashed(principal)}/`
}

export function parsePrincipalKey(key: string): { prefix: string; handle: string } {
  return { prefix: key.slice(0, -HANDLE_LENGTH), handle: key.slice(-HANDLE_LENGTH) }
}

export function endedByPrefix(command: string): string {
  return `k/${command}/`
}

/** The indexes by time: when a session expires, when it is passivated, and when it ended. */
export const SCHEDULES = {
  expiry: {
    prefix: 'x/',
    timeOf: (session: Session): number | null => (session.ended ? null : expiresAt(session)),
  },
  passivation: {
    prefix: 'v/',
    timeOf: (session: Session): number | null =>
      session.ended || session.passivated ? null : session.passivateAt,
  },
  end: {
    prefix: 'e/',
    timeOf: (session: Session): number | null => (session.ended ? session.committedAt : null),
  },
}

export type Schedule = keyof typeof SCHEDULES

export function dueRange(schedule: Schedule, until: number, from = 0): KeyRange {
  const { prefix } = SCHEDULES[schedule]
  return { gte: prefix + sortable(from), lt: prefix + sortable(until + 1) }
}

export function parseDueKey(key: string): { handle: string; application: string } {
  const start = 2 + NUMBER_LENGTH + 1
  return {
    handle: key.slice(start, start + HANDLE_LENGTH),
    application: key.slice(start + HANDLE_LENGTH + 1),
  }
}

/** Every index key of a row. Unless a scavenger sweeps the table, the only schedule is expiry, for `countLive`. */
export function indexKeys(session: Session, isSwept: boolean): string[] {
  return changedIndexKeys(undefined, session, isSwept).added
}

/** The index keys to remove and to add when a row changes. Unchanged keys are not built. */
export function changedIndexKeys(
  stored: Session | undefined,
  current: Session | undefined,
  isSwept: boolean,
): { removed: string[]; added: string[] } {
  const removed: string[] = []
  const added: string[] = []
  const isSameApplication = stored?.application === current?.application
  for (const { indexedValue, keyOf } of isSwept ? SWEPT_INDEXES : INDEXES) {
    const was = stored ? indexedValue(stored) : null
    const is = current ? indexedValue(current) : null
    if (was === is && isSameApplication) continue
    if (was !== null) removed.push(keyOf(stored!, was))
    if (is !== null) added.push(keyOf(current!, is))
  }
  return { removed, added }
}

interface Index {
  /** Null for a session that is not in the index. */
  indexedValue(this: void, session: Session): string | number | null
  keyOf(this: void, session: Session, value: string | number): string
}

function scheduleIndex(schedule: Schedule): Index {
  const { prefix, timeOf } = SCHEDULES[schedule]
  return {
    indexedValue: timeOf,
    keyOf: ({ handle, application }, time) => `${prefix}${sortable(time as number)}/${handle}/${application}`,
  }
}

const INDEXES: Index[] = [
  {
    indexedValue: ({ ended, principal }) => (ended ? null : principal),
    keyOf: ({ handle, application }, principal) => principalPrefix(application, principal as string) + handle,
  },
  {
    indexedValue: (session) => endedBy(session) ?? null,
    keyOf: ({ handle }, command) => endedByPrefix(command as string) + handle,
  },
  scheduleIndex('expiry'),
]
const SWEPT_INDEXES = [...INDEXES, scheduleIndex('passivation'), scheduleIndex('end')]
