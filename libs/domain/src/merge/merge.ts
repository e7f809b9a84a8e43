// Merges a request's changes with those that others saved while it ran. The rule: what both touched ends as some order
// of the two would leave it, or as the later one alone would. Where values cannot show which is safe, it is the latter.
import { isDeepStrictEqual as isEqual } from 'node:util'
import {
  entryOf,
  identityOf,
  idOf,
  isContainer,
  isObject,
  isTime,
  textOf,
  without,
  type JsonObject,
} from './json.js'

export interface Versions<T = unknown> {
  /** What the request loaded. */
  base: T
  /** What it holds. */
  mine: T
  /** What the session holds now. */
  theirs: T
}

/** Where the request assigned a value, as opposed to changing one in place. `true` is the place itself. */
export type Assignments = true | Map<string, Assignments>

export interface MergeOptions {
  assigned?: Assignments
  /** Adds an item even if an equal one was added meanwhile. */
  repeats?: boolean
}

type Side = 'mine' | 'theirs'

/**
 * Returns the attributes to store. Additions to an array or an object are all kept, a removal stays, and what the
 * request left alone keeps its present value.
 *
 * A number that both changed, such as a total, can only take the later request's value, which counts none of the
 * other's additions. So then that request's version also wins in each container whose amounts both changed.
 */
export function merge(
  versions: Versions<JsonObject>,
  { assigned, repeats = false }: MergeOptions = {},
): JsonObject {
  const merger = new Merger(contestedNumbers(versions), repeats)
  return mapEntries(versions, (key, entry) => merger.value(entry, under(assigned, key), false))
}

class Merger {
  constructor(
    private readonly contested: Versions[],
    private readonly repeats: boolean,
  ) {}

  /** `isCopy` is true inside a value that the request assigned. */
  value(versions: Versions, assigned: Assignments | undefined, isCopy: boolean): unknown {
    const { base, mine, theirs } = versions
    const hasInnerAssignments = assigned instanceof Map && assigned.size > 0
    if (isEqual(base, mine) && !hasInnerAssignments) return assigned === true ? mine : theirs
    if (isEqual(base, theirs)) return mine
    if (isObject(mine)) return this.object({ base, mine, theirs }, assigned, isCopy || assigned === true)
    if (!Array.isArray(mine)) return mine
    const [was, is] = [base ?? [], theirs ?? []]
    return Array.isArray(was) && Array.isArray(is) ? this.array({ base: was, mine, theirs: is }) : mine
  }

  private object(versions: Versions, assigned: Assignments | undefined, isCopy: boolean): unknown {
    const { base, mine, theirs } = versions
    if (isCopy && isAnotherRecord(versions)) return mine
    // The object that the request changed has been removed, or another has taken its place.
    if (!isObject(theirs)) return isObject(base) ? theirs : mine
    if (idOf(base) !== undefined && idOf(mine) === idOf(base) && idOf(theirs) !== idOf(base)) return theirs

    const counts = (side: Side): boolean =>
      Object.values(mapEntries(versions, (key, entry) => this.changesAmount(key, entry, side))).includes(true)
    const isContested = this.contested.length > 0 && counts('mine') && counts('theirs')
    return mapEntries(versions, (key, entry) =>
      isContested && this.changesAmount(key, entry, 'theirs')
        ? entry.mine
        : this.value(entry, under(assigned, key), isCopy),
    )
  }

  private array({ base, mine, theirs }: Versions<unknown[]>): unknown[] {
    const changesTo = (items: unknown[]): Record<'added' | 'removed', unknown[]> => ({
      added: without(items, base, textOf),
      removed: without(base, items, textOf),
    })
    const changes = { mine: changesTo(mine), theirs: changesTo(theirs) }
    const counts = (side: Side): boolean => changes[side].added.length > 0 || this.hasLowered(side)
    if (this.contested.length > 0 && counts('mine') && counts('theirs')) return mine

    if (isEqual(mine.slice(0, base.length), base)) {
      const tail = mine.slice(base.length)
      if (this.repeats) return [...theirs, ...tail]
      // Of an item that both added, the request's own takes the place of the other's.
      const doubled = without(changes.theirs.added, without(changes.theirs.added, tail, identityOf), textOf)
      return [...without(theirs.toReversed(), doubled, textOf).reverse(), ...tail]
    }
    const { removed } = changes.mine
    if (isEqual(without(base, removed, textOf), mine))
      return without(theirs, stillThere(removed, changes.theirs), identityOf)
    // The request has changed or reordered items, so its array wins, less what the other only removed.
    return changes.theirs.added.length > 0
      ? mine
      : without(mine, stillThere(changes.theirs.removed, changes.mine), identityOf)
  }

  /** Whether a side's change to an entry may be what a contested number counts. */
  private changesAmount(key: string, entry: Versions, side: Side): boolean {
    const [was, is] = [entry.base, entry[side]]
    if (isContested(key, entry) || isTime(key, is)) return false
    if (is === undefined) return was !== undefined && this.hasLowered(side)
    return was === undefined || !isEqual(amountsIn(key, was), amountsIn(key, is))
  }

  /** A counter of requests only rises. A number that fell with a removal is likely a total that includes it. */
  private hasLowered(side: Side): boolean {
    return this.contested.some((number) => (number[side] as number) < (number.base as number))
  }
}

/** Those of one side's removals that the other side has not made too. */
function stillThere(removed: unknown[], other: { added: unknown[]; removed: unknown[] }): unknown[] {
  return without(removed, without(other.removed, other.added, identityOf), identityOf)
}

/** Whether an assigned object is a new one, such as another user, and not a copy of the old with some changes. */
function isAnotherRecord(versions: Versions): boolean {
  const { base, mine } = versions
  if (idOf(base) !== undefined && idOf(mine) !== idOf(base)) return true
  const entries = Object.entries(mapEntries(versions, (_key, entry) => entry)) as [string, Versions][]
  const old = entries.filter(([, entry]) => entry.base !== undefined)
  const isKept = ([, { base, mine }]: [string, Versions]): boolean =>
    base === mine || (isContainer(base) && isContainer(mine))
  const differs = ([key, { base, mine, theirs }]: [string, Versions]): boolean =>
    [mine, theirs].every((value) => value !== base && value !== undefined && !isContainer(value)) &&
    mine !== theirs &&
    !isTime(key, mine)
  return (old.length > 0 && !old.some(isKept)) || entries.some(differs)
}

function isContested(key: string, { base, mine, theirs }: Versions): boolean {
  return [mine, theirs].every((value) => typeof value === 'number' && value !== base && !isTime(key, value))
}

function contestedNumbers(versions: Versions): Versions[] {
  if (!isObject(versions.mine) || !isObject(versions.theirs)) return []
  const found = mapEntries(versions, (key, entry) =>
    isContested(key, entry) ? [entry] : contestedNumbers(entry),
  )
  return (Object.values(found) as Versions[][]).flat()
}

function amountsIn(key: string, value: unknown): number[] {
  if (typeof value === 'number') return isTime(key, value) ? [] : [value]
  return isContainer(value) ? Object.entries(value).flatMap(([key, inner]) => amountsIn(key, inner)) : []
}

/** An object with a value for each key of any version, in the session's order. Undefined leaves the key out. */
function mapEntries(
  { base, mine, theirs }: Versions,
  map: (key: string, entry: Versions) => unknown,
): JsonObject {
  const keys = new Set([theirs, mine, base].flatMap((each) => (isObject(each) ? Object.keys(each) : [])))
  const entries = [...keys].map((key) => {
    const entry = { base: entryOf(base, key), mine: entryOf(mine, key), theirs: entryOf(theirs, key) }
    return [key, map(key, entry)] as const
  })
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined))
}

function under(assigned: Assignments | undefined, key: string): Assignments | undefined {
  return assigned instanceof Map ? assigned.get(key) : undefined
}
