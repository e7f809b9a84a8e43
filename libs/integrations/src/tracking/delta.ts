import type { Changes, Edit } from '#contract'
import { assignedSince } from './assignments.js'
import { put } from './json-rules.js'
import { alike, isContainer, type ObjectShape, sameKeys, type Shape, valueOf } from './shape.js'
import { itemsOf, startsWith } from './tokens.js'

export type Delta = Pick<Changes, 'set' | 'remove' | 'append' | 'edit'>

export interface DeltaRules {
  /** Treats a change in the order of keys as a change. */
  ordered?: boolean
  /** Attributes to write whole, changed or not. */
  whole?: ReadonlySet<string>
}

/** With more edits, attributes are written whole: each edit repeats its path, so the request could be too large. */
const MAX_EDITS = 2000
/** JavaScript lists integer keys first and in numeric order, regardless of when they were added. */
const ARRAY_INDEX = /^(0|[1-9]\d{0,9})$/

/** `moment` is the count of assignments when `before` was taken. */
export function deltaBetween(
  before: ObjectShape,
  after: ObjectShape,
  moment: number,
  rules: DeltaRules,
): Delta | undefined {
  const { delta } = new Comparison(before, after, moment, rules)
  if (!delta?.edit || delta.edit.length <= MAX_EDITS) return delta
  const whole = new Set([...(rules.whole ?? []), ...delta.edit.map(({ path }) => path[0]!)])
  return new Comparison(before, after, moment, { ...rules, whole }).delta
}

/** The attributes that a delta changes. */
export function namesIn({ set = {}, remove = [], append = {}, edit = [] }: Delta): string[] {
  return [...Object.keys(set), ...remove, ...Object.keys(append), ...edit.map(({ path }) => path[0]!)]
}

class Comparison {
  delta?: Delta
  /** Set once an attribute has moved. A node applies `set` before `edit`, so later attributes must be edits too. */
  private reordering = false

  constructor(
    before: ObjectShape,
    after: ObjectShape,
    private readonly moment: number,
    private readonly rules: DeltaRules,
  ) {
    this.compareObjects(before, after, [])
    if (!rules.whole) return
    const known = new Set([...before.keys, ...after.keys])
    for (const name of rules.whole) if (!known.has(name)) this.remove([name])
  }

  private compareObjects(before: ObjectShape, after: ObjectShape, path: string[]): void {
    const { keys, shapes, source } = after
    if (sameKeys(before.keys, keys)) {
      keys.forEach((key, index) => this.compare(before.shapes[index]!, shapes[index]!, source, path, key))
      return
    }

    const indexes = new Map(before.keys.map((key, index) => [key, index]))
    // A node adds new keys at the end. So from the first key that is new or out of order, every key is rewritten.
    let furthest = -1
    keys.forEach((key, index) => {
      const oldIndex = indexes.get(key)
      const hasOrder = this.rules.ordered && !ARRAY_INDEX.test(key)
      const isDisplaced = hasOrder && (oldIndex === undefined || oldIndex < furthest)
      if (hasOrder) furthest = isDisplaced ? Infinity : oldIndex!
      indexes.delete(key)

      if (oldIndex === undefined) this.write([...path, key], shapes[index]!)
      else if (isDisplaced) this.moveToEnd([...path, key], shapes[index]!)
      else this.compare(before.shapes[oldIndex]!, shapes[index]!, source, path, key)
    })
    for (const key of indexes.keys()) this.remove([...path, key])
  }

  private compare(was: Shape, now: Shape, owner: object, parent: string[], key: string): void {
    const { ordered, whole } = this.rules
    const isForced = (parent.length === 0 && whole?.has(key)) || assignedSince(owner, key, this.moment)
    if (!isForced && isContainer(was) && isContainer(now) && was.source === now.source) {
      if (was.keys && now.keys) return this.compareObjects(was, now, [...parent, key])
      if (
        !was.keys &&
        !now.keys &&
        now.tokens.length > was.tokens.length &&
        startsWith(now.tokens, was.tokens)
      )
        return this.append([...parent, key], itemsOf(now.tokens, was.tokens.length))
    }
    const isSame = alike(was, now, ordered)
    if (isSame && !isForced) return
    // A node ignores a `set` whose value differs only in the order of its keys, so that change is sent as an edit.
    if (!isSame && ordered && alike(was, now)) this.edit({ path: [...parent, key], value: valueOf(now) })
    else this.write([...parent, key], now)
  }

  private write(path: string[], shape: Shape): void {
    if (path.length > 1 || this.reordering) this.edit({ path, value: valueOf(shape) })
    else put(((this.delta ??= {}).set ??= {}), path[0]!, valueOf(shape))
  }

  private moveToEnd(path: string[], shape: Shape): void {
    this.reordering ||= path.length === 1
    this.edit({ path })
    this.write(path, shape)
  }

  private append(path: string[], items: unknown[]): void {
    if (path.length > 1) this.edit({ path, append: items })
    else put(((this.delta ??= {}).append ??= {}), path[0]!, items)
  }

  private remove(path: string[]): void {
    if (path.length > 1) this.edit({ path })
    else ((this.delta ??= {}).remove ??= []).push(path[0]!)
  }

  private edit(edit: Edit): void {
    ;((this.delta ??= {}).edit ??= []).push(edit)
  }
}
