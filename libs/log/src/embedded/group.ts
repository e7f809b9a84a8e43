import type { GroupMember, GroupOptions, Logger, Assignment } from '../log.js'
import {
  allot,
  assignmentEnded,
  checkCommit,
  pauseBeforeRejoin,
  runAssignment,
  type Allotment,
} from '../assignments.js'
import { decodeNumber, encodeNumbers, groupKey } from './format.js'
import { recordOwner } from './groups.js'
import type { LogStore } from './store.js'
import type { EmbeddedTopic } from './topic.js'

interface Member {
  options: GroupOptions
  topic: EmbeddedTopic
  held: readonly number[]
  working?: Promise<void>
}

/** A consumer group inside one process. As in Kafka, every assignment ends before any of the next generation begins. */
export class EmbeddedGroup {
  readonly #members = new Set<Member>()
  readonly #assignments = new Set<AbortController>()
  #generation: Promise<unknown> = Promise.resolve()
  #rebalancing = false
  #leaving = 0

  constructor(
    private readonly store: LogStore,
    private readonly logger: Logger,
  ) {}

  /** A member that is leaving is counted for as long as its work can still commit. */
  get members(): number {
    return this.#members.size + this.#leaving
  }

  join(options: GroupOptions, topic: EmbeddedTopic): GroupMember {
    const member: Member = { options, topic, held: [] }
    this.#members.add(member)
    this.#rebalance()
    return {
      leave: async () => {
        if (!this.#members.delete(member)) return member.working
        this.#leaving++
        this.#rebalance()
        await member.working
        this.#leaving--
      },
    }
  }

  async close(): Promise<void> {
    this.#members.clear()
    this.#rebalance()
    await this.#generation
  }

  #rebalance(): void {
    if (this.#rebalancing) return
    this.#rebalancing = true
    this.#generation = this.#generation.then(() => {
      this.#rebalancing = false
      const members = [...this.#members]
      const allotments = allot(
        members[0]?.options.partitions ?? 0,
        members.map(({ held, options: { wants = [] } }) => ({ held, wants })),
      )
      return Promise.all(members.map((member, i) => (member.working = this.#work(member, allotments[i]!))))
    })
    for (const assignment of this.#assignments) assignment.abort()
  }

  async #work(member: Member, { partitions, unheard }: Allotment): Promise<void> {
    const { options, topic } = member
    const controller = new AbortController()
    const { signal } = controller
    const key = (partition: number): Buffer => groupKey(topic.partition(partition), options.group)
    this.#assignments.add(controller)
    member.held = partitions
    let isOwnerRecorded = false

    const assignment: Assignment = {
      partitions,
      unheard,
      signal,
      committed: async () => {
        // A reset or a deletion of the group may still be waiting to be written.
        await this.store.settled()
        const offsets = new Map<number, number>()
        for (const partition of partitions) {
          const value = await this.store.get(key(partition), `an offset of group ${options.group}`)
          if (value) offsets.set(partition, decodeNumber(value))
        }
        return offsets
      },
      commit: async (offsets) => {
        if (!this.#assignments.has(controller)) throw assignmentEnded(options.group)
        checkCommit(partitions, offsets)
        if (offsets.has(0) && !isOwnerRecorded) {
          await recordOwner(this.store, topic, options.group, options.owner)
          isOwnerRecorded = true
        }
        await this.store.put([...offsets].map(([partition, offset]) => encodeNumbers(key(partition), offset)))
      },
    }

    // `work` may call `join` or `leave` synchronously, so wait until all of this generation's controllers exist.
    await Promise.resolve()
    if (!(await runAssignment(options, assignment, this.logger))) {
      await pauseBeforeRejoin(signal)
      this.#rebalance()
    }
    // Work that returns early keeps its assignment, so the controller stays until the next rebalance.
    if (signal.aborted) this.#assignments.delete(controller)
    else signal.addEventListener('abort', () => this.#assignments.delete(controller))
  }
}
