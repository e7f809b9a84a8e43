/** The events that a listener subscribes to. */
export interface Interest {
  application: string
  types: readonly string[]
}

/** All or part of an `Activity`, as one node sends it to another. */
export interface ActivityReport {
  from: number
  next: number
  latest: [application: string, type: string, offset: number][]
}

/**
 * Records the offset of the latest event of each application and type, over a range of one partition's log. A poll
 * checks it to learn that there is nothing to read, so commits that a listener does not want cost it nothing.
 */
export class Activity {
  /** Every event from this offset up to `next` has been recorded. */
  from = Infinity
  next = 0

  private readonly latest = new Map<string, Map<string, number>>()

  get isKnown(): boolean {
    return this.from !== Infinity
  }

  /** Whether there may be an event of interest from this offset on. */
  mayHave({ application, types }: Interest, offset: number): boolean {
    const byType = this.latest.get(application)
    return offset < this.from || types.some((type) => (byType?.get(type) ?? -1) >= offset)
  }

  note(application: string, type: string, offset: number): void {
    let byType = this.latest.get(application)
    if (!byType) this.latest.set(application, (byType = new Map<string, number>()))
    byType.set(type, offset)
  }

  /** Reports the activity from offset `after` on, or all of it if `after` is outside the recorded range. */
  report(after: number | undefined): ActivityReport {
    const from = after !== undefined && after >= this.from && after <= this.next ? after : this.from
    const latest: ActivityReport['latest'] = []
    for (const [application, byType] of this.latest)
      for (const [type, offset] of byType) if (offset >= from) latest.push([application, type, offset])
    return { from, next: this.next, latest }
  }

  forget(): void {
    this.from = Infinity
    this.latest.clear()
  }
}
