// Merges a request's changes with those that others saved while it ran. The rule: what both touched ends as some order
// of the two would leave it, or as the later one alone would. Where values cannot show which is safe, it is the latter.
import { isDeepStrictEqual as isEqual } from 'node:util'
import { ArrayChange, mergeArrays } from './arrays.js'
import {
  amountOf,
  entryOf,
  isContainer,
  isMoneyKey,
  isObject,
  isSubjectKey,
  isTime,
  subjectOf,
  type JsonObject,
  type Versions,
} from './json.js'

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
  const merger = new Merger(versions, repeats)
  return mapEntries(versions, (key, entry) => merger.value(entry, under(assigned, key), false))
}

class Merger {
  private readonly contested: Versions<number>[]
  /** Each names another user, tenant or the like, so what else the request assigned belongs with its own. */
  private readonly areRivals: boolean
  /** How many arrays have lost the other side's changes. */
  private overruled = 0

  constructor(
    versions: Versions,
    private readonly repeats: boolean,
  ) {
    const leaves = leavesOf(versions)
    this.contested = leaves.flatMap(([key, entry]) => contestOf(key, entry) ?? [])
    this.areRivals = leaves.some(([key, entry]) => isSubjectKey(key) && differs(key, entry))
  }

  /** `isCopy` is true inside a value that the request assigned. */
  value(versions: Versions, assigned: Assignments | undefined, isCopy: boolean): unknown {
    const { base, mine, theirs } = versions
    const hasInnerAssignments = assigned instanceof Map && assigned.size > 0
    if (isEqual(base, mine) && !hasInnerAssignments) return assigned === true ? mine : theirs
    if (isEqual(base, theirs) || !isContainer(mine)) return mine
    const isAssigned = isCopy || assigned === true
    // Nothing shows whether such a container was made to be added to, or is a value as a whole, such as a list of roles.
    const isNew = isAssigned && Object.keys(base ?? {}).length === 0
    if (isNew && (this.areRivals || isWhole(versions))) return mine
    if (isObject(mine)) return this.object(versions, assigned, isAssigned)
    const [was, is] = [base ?? [], theirs ?? []]
    return Array.isArray(was) && Array.isArray(is)
      ? this.array({ base: was, mine: mine as unknown[], theirs: is })
      : mine
  }

  private object(versions: Versions, assigned: Assignments | undefined, isCopy: boolean): unknown {
    const { base, mine, theirs } = versions
    if (isCopy && isAnotherRecord(versions)) return mine
    // The object that the request changed has been removed, or another has taken its place.
    if (!isObject(theirs)) return isObject(base) ? theirs : mine
    const subject = subjectOf(base)
    if (subject !== undefined && subjectOf(mine) === subject && subjectOf(theirs) !== subject) return theirs

    // Anything beside a total may count in it, such as the kind of shipping.
    if (entriesOf(versions).some(([key, entry]) => isMoneyKey(key) && contestOf(key, entry))) return mine

    const counts = (side: Side): boolean =>
      Object.values(mapEntries(versions, (key, entry) => this.changesAmount(key, entry, side))).includes(true)
    const isContested = this.contested.length > 0 && counts('mine') && counts('theirs')
    const { overruled } = this
    const merged = mapEntries(versions, (key, entry) =>
      isContested && this.changesAmount(key, entry, 'theirs')
        ? entry.mine
        : this.value(entry, under(assigned, key), isCopy),
    )
    // The other's amounts may count items that have just been dropped.
    if (this.overruled === overruled) return merged
    return mapEntries(versions, (key, entry) =>
      hasOtherAmounts(key, entry.base, entry.theirs) ? entry.mine : entryOf(merged, key),
    )
  }

  private array({ base, mine, theirs }: Versions<unknown[]>): unknown[] {
    const changes = { mine: new ArrayChange(base, mine), theirs: new ArrayChange(base, theirs) }
    const counts = (side: Side): boolean =>
      changes[side].added.length > 0 || changes[side].hasEdited || this.hasLowered(side)
    if (this.contested.length > 0 && counts('mine') && counts('theirs')) return mine

    const mergeItem = (item: Versions): unknown =>
      new Merger(item, this.repeats).value(item, undefined, false)
    const merged = mergeArrays(changes.mine, changes.theirs, mergeItem, this.repeats)
    if (!merged) this.overruled++
    return merged ?? mine
  }

  /** Whether a side's change to an entry may be what a contested number counts. */
  private changesAmount(key: string, entry: Versions, side: Side): boolean {
    const [was, is] = [entry.base, entry[side]]
    if (contestOf(key, entry) || isTime(key, is)) return false
    if (this.hasLowered(side)) return !isEqual(was, is)
    return is !== undefined && (was === undefined || hasOtherAmounts(key, was, is))
  }

  /** A counter of requests only rises. A number that fell is likely a total or a balance, which any change may explain. */
  private hasLowered(side: Side): boolean {
    return this.contested.some((number) => number[side] < number.base)
  }
}

/** Whether a new container is more than a first addition: an array of several items, or an object that the other's contradicts. */
function isWhole(versions: Versions): boolean {
  const { mine } = versions
  return Array.isArray(mine)
    ? mine.length > 1
    : leavesOf(versions).some(([key, entry]) => differs(key, entry))
}

/** Whether an assigned object is a new one, such as another user, and not a copy of the old with some changes. */
function isAnotherRecord(versions: Versions): boolean {
  const { base, mine } = versions
  if (subjectOf(base) !== undefined && subjectOf(mine) !== subjectOf(base)) return true
  const entries = entriesOf(versions)
  const old = entries.filter(([, entry]) => entry.base !== undefined)
  const isKept = ([, { base, mine }]: [string, Versions]): boolean =>
    base === mine || (isContainer(base) && isContainer(mine))
  return (old.length > 0 && !old.some(isKept)) || entries.some(([key, entry]) => differs(key, entry))
}

/** Whether both set a plain value other than a time, and not to the same. */
function differs(key: string, { base, mine, theirs }: Versions): boolean {
  const isSet = (value: unknown): boolean => value !== base && value !== undefined && !isContainer(value)
  return isSet(mine) && isSet(theirs) && mine !== theirs && !isTime(key, mine)
}

/** The amounts, if both have changed one. */
function contestOf(key: string, versions: Versions): Versions<number> | undefined {
  const [base = NaN, mine, theirs] = [versions.base, versions.mine, versions.theirs].map((each) =>
    amountOf(key, each),
  )
  if (mine === undefined || theirs === undefined || mine === base || theirs === base) return undefined
  return { base, mine, theirs }
}

function hasOtherAmounts(key: string, was: unknown, is: unknown): boolean {
  return !isEqual(amountsIn(key, was), amountsIn(key, is))
}

function amountsIn(key: string, value: unknown): unknown[] {
  if (isContainer(value)) return Object.entries(value).flatMap(([key, inner]) => amountsIn(key, inner))
  return amountOf(key, value) === undefined ? [] : [value]
}

/** The entries at every depth of the objects that both have. */
function leavesOf(versions: Versions): [string, Versions][] {
  if (!isObject(versions.mine) || !isObject(versions.theirs)) return []
  return entriesOf(versions).flatMap((entry) => [entry, ...leavesOf(entry[1])])
}

function entriesOf(versions: Versions): [string, Versions][] {
  return Object.entries(mapEntries(versions, (_key, entry) => entry)) as [string, Versions][]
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
