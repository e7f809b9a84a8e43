// The keys of an audit store, apart from its checkpoint. As in a session table, the layout may change between releases.
//
//   k                                    how far back the history goes
//   b/<handle>                           a base: a session's state before its first kept commit
//   a/<application>/<hash>/<handle>      bases by principal
//   j/<number>                           a block: the applied commits among 32 consecutive offsets
//   v/<offset>                           a commit that is too large for its block
//   l/<handle>/<hash>                    the offset of the commit that last gave this name a large value
//   h/<application>/<handle>/<run>       commits by session
//   u/<application>/<hash>/<run>         … by principal
//   y/<application>/<bit>/<run>          … by the type of an event, for all but the commonest
//   t/<application>/<run>                … by time
//   d/u/<application>/<hash>/<handle>/<offset>   traces: a dropped commit in which a principal left a session
//   d/e/<application>/<handle>/<offset>          … and one that ended a session
//
// A run lists commits that were written together and fall in one time window. Its key ends in the start of that window
// and the offset of its last commit. `audit-index.ts` writes these keys, and `prune.ts` recomputes them to delete them,
// so a new index must be added to both files.
import type { Commit, Event, Kind } from '#domain'
import { hashed } from '../sessions/keys.js'

export type EventType = Event['type']

export const RETAINED = 'k'
export const BASES = 'b/'
export const BLOCKS = 'j/'
export const LARGE_ENTRIES = 'v/'
export const TRACES = 'd/'
/** The key prefixes under which no session value and no readable name is stored, so erasure need not compact them. */
export const INDEXES = ['a/', 'l/', 'h/', 'u/', 'y/', 't/', TRACES]

export interface Selector {
  application: string
  handle?: string
  /** Only `searchHistory` reads this. */
  handlePrefix?: string
  principal?: string
  types?: readonly EventType[]
}

const BITS: Record<EventType, number> = {
  created: 1 << 0,
  attributeSet: 1 << 1,
  attributeRemoved: 1 << 2,
  noteSet: 1 << 3,
  noteRemoved: 1 << 4,
  principalChanged: 1 << 5,
  timeoutChanged: 1 << 6,
  accessed: 1 << 7,
  passivated: 1 << 8,
  activated: 1 << 9,
  idChanged: 1 << 10,
  invalidated: 1 << 11,
  expired: 1 << 12,
}

/** These types have no index. They are so common that scanning the index by time finds them just as quickly. */
const COMMON = BITS.accessed | BITS.attributeSet

export function maskOf(types: readonly EventType[] | undefined): number {
  return types ? types.reduce((mask, type) => mask | BITS[type], 0) : -1
}

/** A bit for each type of event in the commit. */
export function typesIn({ steps }: Commit): number {
  let types = 0
  for (const { events } of steps) for (const { type } of events) types |= BITS[type]
  return types
}

/** A commit is indexed under each principal that its session had before, during or after it. */
export function principalsIn({ steps }: Commit, before: string | null): string[] {
  const principals = before === null ? [] : [before]
  for (const { events } of steps)
    for (const event of events)
      if (event.type === 'principalChanged' && event.principal !== null) principals.push(event.principal)
  return principals
}

/** The indexes that list a commit by its session: by handle, and by each principal. */
export function sessionIndexes(application: string, handle: string, principals: readonly string[]): string[] {
  return [byHandle(application, handle), ...principals.map((each) => byPrincipal(application, each))]
}

/** The shared indexes that list a commit with these types: 0 (by time), and the bit of each type not in `COMMON`. */
export function sharedBits(types: number): number[] {
  const bits = [0]
  for (let rest = types & ~COMMON; rest !== 0; rest &= rest - 1) bits.push(rest & -rest)
  return bits
}

export const sharedIndex = (application: string, bit: number): string =>
  bit === 0 ? `t/${application}/` : `y/${application}/${bit}/`

/** The indexes that between them hold every commit that the selector matches. */
export function indexesFor({ application, handle, principal, types }: Selector): string[] {
  if (handle !== undefined) return [byHandle(application, handle)]
  if (principal !== undefined) return [byPrincipal(application, principal)]
  const mask = maskOf(types)
  const bits = (mask & COMMON) === 0 ? sharedBits(mask).slice(1) : [0]
  return bits.map((bit) => sharedIndex(application, bit))
}

export function largeValueKey(handle: string, kind: Kind, name: string): string {
  return `l/${handle}/${hashed(`${kind} ${name}`)}`
}

export const basesByPrincipal = (application: string, principal: string): string =>
  basesByPrincipalHash(application, hashed(principal))
export const basesByPrincipalHash = (application: string, hash: string): string => `a/${application}/${hash}/`
export const principalTraces = (application: string, principal: string): string =>
  `${TRACES}u/${application}/${hashed(principal)}/`
export const endTraces = (application: string, handle: string): string =>
  `${TRACES}e/${application}/${handle}/`
export const byHandles = (application: string): string => `h/${application}/`
const byHandle = (application: string, handle: string): string => `${byHandles(application)}${handle}/`
export const byPrincipal = (application: string, principal: string): string =>
  byPrincipalHash(application, hashed(principal))
export const byPrincipalHash = (application: string, hash: string): string => `u/${application}/${hash}/`
