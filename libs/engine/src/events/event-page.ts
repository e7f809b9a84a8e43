import type { MemberEvent } from '#contract'
import { upTo } from '#projections'
import type { Cursors } from '../operations/cursor.js'
import type { Answer } from '../operations/operation.js'
import { isFull, occupy, roomFor, type Room } from '../operations/page.js'
import type { EventPosition } from './group-subscription.js'

/** Builds the answer to one poll, and tracks the listener's position just after the last event added. */
export class EventPage {
  /** A member of a group has a position only in the partitions that are assigned to it. */
  positions = new Map<number, EventPosition>()
  /** Member events are not in the log, so the listener's position in them is a timestamp. */
  memberTime = 0
  readonly room: Room

  private readonly events: string[] = []

  constructor(
    private readonly cursors: Cursors,
    private readonly partitions: number,
    limit: number,
    after: string | undefined,
  ) {
    this.room = roomFor(limit)
    if (after === undefined) return
    const [memberTime, ...numbers] = cursors.numbers(after, 1 + 2 * partitions)
    this.memberTime = memberTime!
    for (const partition of upTo(partitions)) {
      const [offset, index] = numbers.slice(2 * partition) as [number, number]
      if (offset > 0) this.positions.set(partition, [offset - 1, index])
    }
  }

  get isEmpty(): boolean {
    return this.events.length === 0
  }

  get isFull(): boolean {
    return isFull(this.room)
  }

  addMemberEvent(time: number, event: MemberEvent, isWanted: boolean): void {
    if (this.isFull || time <= this.memberTime) return
    this.memberTime = time
    if (isWanted) this.add(JSON.stringify(event))
  }

  /** Adds an event, with a `cursor` field for the current positions. */
  add(json: string): void {
    const event = `${json.slice(0, -1)},"cursor":"${this.cursor()}"}`
    occupy(this.room, event)
    this.events.push(event)
  }

  answer(): Answer {
    return { json: `{"events":[${this.events.join()}],"next":"${this.cursor()}"}` }
  }

  private cursor(): string {
    const positions = upTo(this.partitions).flatMap((partition) => {
      const [offset, index] = this.positions.get(partition) ?? [-1, 0]
      return [offset + 1, index]
    })
    return this.cursors.write([Math.floor(this.memberTime), ...positions])
  }
}
