export interface Indexed {
  /** This item's index in the set that holds it, or -1 if none does. */
  setIndex: number
}

/** A set of the calls in flight. Each item knows its own index, so adding and removing one need no hashing. */
export class IndexedSet<T extends Indexed> {
  private readonly members: T[] = []

  get size(): number {
    return this.members.length
  }

  add(member: T): void {
    member.setIndex = this.members.push(member) - 1
  }

  /** Does nothing if the member was already removed. */
  remove(member: T): void {
    if (member.setIndex < 0) return
    const last = this.members.pop()!
    if (last !== member) this.members[(last.setIndex = member.setIndex)] = last
    member.setIndex = -1
  }

  /** Returns a copy, so members may be removed while iterating over it. */
  all(): T[] {
    return this.members.slice()
  }
}
