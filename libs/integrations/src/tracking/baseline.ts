import type { Attributes } from '#contract'
import { assignmentCount } from './assignments.js'
import { type Delta, deltaBetween, type DeltaRules } from './delta.js'
import { put } from './json-rules.js'
import { objectShape, type ObjectShape, type Shape, shapeOf, valueOf } from './shape.js'

/** Maps a key to the name and value to store. Returns undefined to store the key as it is, or null to leave it out. */
export type Storing = (key: string, value: unknown) => [name: string, value: unknown] | null | undefined

/** What a request's attributes were when they were loaded or last saved, to tell what it has changed. */
export class Baseline {
  private readonly root: ObjectShape
  private readonly moment = assignmentCount()

  constructor(attributes: object, storing?: Storing) {
    const keys = Object.keys(attributes)
    const shapes = Object.values(attributes) as (Shape | undefined)[]
    for (let i = 0; i < keys.length; i++) {
      const stored = storing?.(keys[i]!, shapes[i])
      shapes[i] = stored === null ? undefined : shapeOf(shapes[i], keys[i]!)
      if (!stored || shapes[i] === undefined) continue
      shapes[i] = shapeOf(stored[1], keys[i]!)
      keys[i] = stored[0]
    }
    this.root = objectShape(attributes, keys, shapes)
  }

  /** Every attribute as plain JSON data, detached from the objects that it came from. */
  get attributes(): Attributes {
    return valueOf(this.root) as Attributes
  }

  /** Likewise, for those of these names that it has. */
  pick(names: Iterable<string>): Attributes {
    const { keys, shapes } = this.root
    const wanted = new Set(names)
    const picked: Attributes = {}
    keys.forEach((key, index) => wanted.has(key) && put(picked, key, valueOf(shapes[index]!)))
    return picked
  }

  /** Sets an already stored value in both `attributes` and this baseline, so that it does not count as a change. */
  adopt(attributes: Attributes, name: string, value: unknown): void {
    const shape = shapeOf(value, name)
    if (shape === undefined) return
    put(attributes, name, value)
    const { keys, shapes } = this.root
    if (!keys.includes(name)) keys.push(name)
    shapes[keys.indexOf(name)] = shape
  }

  /**
   * The smallest change that turns this into `next`, or undefined if they are alike. An object that was changed in
   * place is edited key by key, so that requests which touch different keys do not overwrite each other.
   */
  deltaTo(next: Baseline, rules: DeltaRules = {}): Delta | undefined {
    return deltaBetween(this.root, next.root, this.moment, rules)
  }
}
