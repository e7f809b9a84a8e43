// Merges two sets of changes to an array, by working out what each side did to each loaded item.
import { isDeepStrictEqual as isEqual } from 'node:util'
import { identityOf, isObject, referenceOf, textOf, without, type Versions } from './json.js'

const ADDED = -1

/** One side's array, and for each of its items the index of the loaded item that it was, or `ADDED`. */
export class ArrayChange {
  readonly origins: number[]
  readonly added: unknown[]
  /** What each loaded item that is still there has become, by its old index. */
  readonly kept = new Map<number, unknown>()

  constructor(
    readonly base: unknown[],
    readonly items: unknown[],
  ) {
    this.origins = items.map(() => ADDED)
    this.match(textOf)
    this.match(referenceOf)
    // An item that refers to nothing can be recognised only by its place.
    if (base.length === items.length)
      this.match((item, index) =>
        isObject(item) && !referenceOf(item) && isLike(base[index], items[index]) ? `${index}` : undefined,
      )
    this.added = items.filter((_, index) => this.origins[index] === ADDED)
  }

  get hasRemoved(): boolean {
    return this.kept.size < this.base.length
  }

  get hasEdited(): boolean {
    return [...this.kept].some(([origin, item]) => !isEqual(item, this.base[origin]))
  }

  /** Whether the loaded items are in their old order, with any additions after them. */
  get keepsOrder(): boolean {
    return this.origins
      .slice(0, this.kept.size)
      .every((origin, index, all) => origin > (all[index - 1] ?? ADDED))
  }

  /** Pairs items that have no origin yet with loaded ones that have the same key, first with first. */
  private match(keyOf: (item: unknown, index: number) => string | undefined): void {
    const free = new Map<string | undefined, number[]>()
    for (let origin = this.base.length - 1; origin >= 0; origin--) {
      const key = this.kept.has(origin) ? undefined : keyOf(this.base[origin], origin)
      if (key === undefined) continue
      if (!free.has(key)) free.set(key, [])
      free.get(key)!.push(origin)
    }
    for (const [index, item] of this.items.entries()) {
      const origin = this.origins[index] === ADDED ? free.get(keyOf(item, index))?.pop() : undefined
      if (origin === undefined) continue
      this.origins[index] = origin
      this.kept.set(origin, item)
    }
  }
}

/**
 * Makes one side's changes to the other's array. Only removals, edits and additions at the end can be carried over like
 * that, so this returns undefined if neither side's are of that kind. `repeats` keeps both of two equal additions.
 */
export function mergeArrays(
  mine: ArrayChange,
  theirs: ArrayChange,
  mergeItem: (item: Versions) => unknown,
  repeats: boolean,
): unknown[] | undefined {
  // A side that both removes and adds may be keeping the array to some length, and one that kept nothing replaced it.
  const trades = ({ hasRemoved, added }: ArrayChange): boolean => hasRemoved && added.length > 0
  const canFollow = (later: ArrayChange, earlier: ArrayChange): boolean =>
    later.keepsOrder && !(trades(later) && earlier.added.length > 0)
  const isMineLast = canFollow(mine, theirs)
  if (!isMineLast && (!canFollow(theirs, mine) || (mine.kept.size === 0 && theirs.added.length > 0)))
    return undefined

  // Of an item that both added, the request's own takes the place of the other's.
  const theirAdditions = repeats ? theirs.added : without(theirs.added, mine.added, identityOf)
  const [first, staying, last] = isMineLast
    ? [theirs, theirAdditions, mine.added]
    : [mine, mine.added, theirAdditions]
  let next = 0
  const carried = first.items.flatMap((item, index) => {
    const origin = first.origins[index]!
    if (origin === ADDED) return item === staying[next] ? [staying[next++]] : []
    if (!mine.kept.has(origin) || !theirs.kept.has(origin)) return []
    return [
      mergeItem({ base: mine.base[origin], mine: mine.kept.get(origin), theirs: theirs.kept.get(origin) }),
    ]
  })
  return [...carried, ...last]
}

/** Whether two objects have the same first text, which is usually their name. */
function isLike(a: unknown, b: unknown): boolean {
  if (!isObject(a) || !isObject(b)) return false
  const name = Object.keys(a).find((key) => typeof a[key] === 'string')
  return name !== undefined && a[name] === b[name]
}
