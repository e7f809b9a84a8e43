/** Where its roster has it, or -1. */
export interface Listed {
  place: number
}

/** A set of the calls in flight. Each knows its own place, so coming and going take no hashing. */
export class Roster<T extends Listed> {
  private readonly members: T[] = []

  get size(): number {
    return this.members.length
  }

  add(member: T): void {
    member.place = this.members.push(member) - 1
  }

  /** Does nothing for one that has left. */
  remove(member: T): void {
    if (member.place < 0) return
    const last = this.members.pop()!
    if (last !== member) this.members[(last.place = member.place)] = last
    member.place = -1
  }

  /** A copy, so members may leave while it is gone through. */
  all(): T[] {
    return this.members.slice()
  }
}
