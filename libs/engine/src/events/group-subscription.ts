import { sleep, until } from '#async'
import type { GroupMember, Assignment } from '#log'
import { startOfNewGroup, type SessionLog } from '#projections'
import type { Call } from '../calls/call.js'

/** How long a rebalance waits for the listener to acknowledge the page that it was last sent. */
const HANDOVER_MS = 5000
const COMMIT_MS = 200

/** The next event of a partition: the offset of a commit, and an index into its events. */
export type EventPosition = readonly [offset: number, index: number]

/**
 * A consumer group member that a node runs on behalf of one listener, so the listener needs no access to Kafka. The
 * group's offsets advance only when the listener acknowledges events.
 */
export class GroupSubscription {
  heardAt = performance.now()

  private readonly member: GroupMember
  private readonly handled = new Map<number, EventPosition>()
  private readonly delivered = new Map<number, EventPosition>()
  /** All that the listener has acknowledged, even in partitions not yet assigned here. It may be uncommitted. */
  private readonly reported = new Map<number, EventPosition>()
  private assignment?: Assignment
  private leaving = false

  constructor(
    private readonly source: SessionLog,
    group: string,
    types: readonly string[],
    private readonly onAssigned: () => void,
  ) {
    this.member = source.log.join({
      group,
      topic: source.events,
      partitions: source.partitions,
      wants: types,
      work: (assignment) => this.hold(assignment),
    })
  }

  /** The listener's types that the group passes over, because its other members did not ask for them. */
  get unheard(): readonly string[] {
    return this.assignment?.unheard ?? []
  }

  /** Resolves once the group has a position for each partition that is assigned to this member. */
  async whenJoined(call: Call): Promise<void> {
    await call.until(
      () => (this.assignment && this.unheard.length === 0) || this.leaving,
      () => {
        // A listener that is waiting has not gone silent.
        this.heardAt = performance.now()
        const { problem } = this.member
        if (this.unheard.length > 0)
          return `the group's other members do not listen to ${this.unheard.join(', ')}, so the group passes over those events until they stop: give this one a group of its own, or all of their types too`
        return problem
          ? `the group cannot be joined (${problem.message})`
          : 'the group is still sharing out its partitions'
      },
    )
  }

  /** The position to read from in each partition that is currently assigned to this member. */
  positions(): Map<number, EventPosition> {
    return new Map(this.assignment?.signal.aborted === false ? this.handled : [])
  }

  /** Notes the positions just after the last event of a page. */
  deliver(positions: ReadonlyMap<number, EventPosition>): void {
    for (const [partition, position] of positions)
      if (this.handled.has(partition)) this.delivered.set(partition, position)
  }

  acknowledge(positions: ReadonlyMap<number, EventPosition>): void {
    for (const [partition, position] of positions) {
      this.reported.set(partition, later(position, this.reported.get(partition)))
      const handled = this.handled.get(partition)
      if (handled) this.handled.set(partition, later(handled, position))
    }
  }

  leave(): Promise<void> {
    this.leaving = true
    return this.member.leave()
  }

  private async hold(assignment: Assignment): Promise<void> {
    const committed = await assignment.committed()
    const offsets = async (partition: number): Promise<[number, number]> => [
      partition,
      committed.get(partition) ?? (await startOfNewGroup(this.source, partition)),
    ]
    const start = new Map(await Promise.all(assignment.partitions.map(offsets)))
    const save = async (): Promise<void> => {
      const moved = new Map(
        [...this.handled].flatMap(([partition, [offset]]) =>
          committed.get(partition) === offset ? [] : [[partition, offset] as const],
        ),
      )
      if (moved.size > 0) await assignment.commit(moved)
      for (const [partition, offset] of moved) committed.set(partition, offset)
    }

    try {
      for (const [partition, offset] of start) {
        // A group loses its offsets only when its topic is deleted, which also invalidates the listener's positions.
        const reported = committed.has(partition) ? this.reported.get(partition) : undefined
        this.handled.set(partition, later([offset, 0], reported))
      }
      await save()
      this.assignment = assignment
      this.onAssigned()
      while (!assignment.signal.aborted) {
        await sleep(COMMIT_MS, assignment.signal)
        await save()
      }
      await until(() => !this.isBusy(), { ms: HANDOVER_MS })
      await save()
    } finally {
      this.assignment = undefined
      this.handled.clear()
      this.delivered.clear()
    }
  }

  private isBusy(): boolean {
    return (
      !this.leaving &&
      [...this.delivered].some(([partition, position]) => isBefore(this.handled.get(partition)!, position))
    )
  }
}

export function later(a: EventPosition, b: EventPosition | undefined): EventPosition {
  return b && isBefore(a, b) ? b : a
}

function isBefore(a: EventPosition, b: EventPosition): boolean {
  return (a[0] - b[0] || a[1] - b[1]) < 0
}
