import type { ConsumerGroup } from '#contract'
import { AccessDenied, type Groups, type GroupState, type Range } from '#log'
import { firstOffset, lagOf, rangesOf } from '#projections'
import { RecordTimes } from '../../clock/record-times.js'
import type { Runtime } from '../../runtime.js'
import { parseGroupId, SAMPLE_IDS, type GroupName } from './names.js'

const GROUPS_AT_ONCE = 16
const MAX_KNOWN_TIMES = 50_000

export type FoundGroup = GroupName & GroupState

/** Finds consumer groups and measures them. It asks only the log, so every node gives the same answer. */
export class GroupSurvey {
  /** Caches record times by partition and offset, so that a stopped group's records are read only once. */
  private readonly knownTimes = new Map<string, number>()

  constructor(private readonly runtime: Runtime) {}

  get groups(): Groups {
    const { log, events } = this.runtime.source
    return log.groups(events)
  }

  async names(): Promise<GroupName[]> {
    const names = (await this.groups.list()).flatMap((id) => parseGroupId(id) ?? [])
    return names.sort((a, b) => (a.name < b.name ? -1 : Number(a.name > b.name)))
  }

  /** Returns the missing Kafka permissions. Kafka silently omits from its list the groups that the user may not see. */
  async missingRights(): Promise<string[]> {
    const answers = await Promise.allSettled(SAMPLE_IDS.map((id) => this.groups.describe(id)))
    return answers.flatMap((answer) =>
      answer.status === 'rejected' && answer.reason instanceof AccessDenied
        ? answer.reason.message.replace('.sample ', '.* ')
        : [],
    )
  }

  /** Returns undefined if the group has no offset in this topic. It may belong to a log with a longer name prefix. */
  async find(name: GroupName): Promise<FoundGroup | undefined> {
    const state = await this.groups.describe(name.id)
    if (state.offsets.size === 0) return undefined
    return { ...name, ...state, application: name.application ?? state.owner }
  }

  /** Looks up the groups in order, a few at a time. Skips those that the Kafka user may not describe. */
  async *findAll(names: readonly GroupName[]): AsyncGenerator<FoundGroup> {
    const unlessDenied = (error: Error): Promise<never> | undefined =>
      error instanceof AccessDenied ? undefined : Promise.reject(error)
    for (let from = 0; from < names.length; from += GROUPS_AT_ONCE) {
      const some = names.slice(from, from + GROUPS_AT_ONCE)
      for (const found of await Promise.all(some.map((name) => this.find(name).catch(unlessDenied))))
        if (found) yield found
    }
  }

  async measure(found: readonly FoundGroup[]): Promise<ConsumerGroup[]> {
    if (found.length === 0) return []
    const { source, policies, now } = this.runtime
    const ranges = await rangesOf(source)
    const oldest = found.map(() => Infinity)
    const times = new RecordTimes(source)
    const date = async (range: Range, partition: number): Promise<void> => {
      for (const [index, { offsets }] of found.entries()) {
        const time = await this.oldestUnread(times, partition, offsets.get(partition), range)
        oldest[index] = Math.min(oldest[index]!, time)
      }
    }
    await Promise.all(ranges.map(date)).finally(() => times.close())

    return found.map(({ name, kind, application, members, offsets }, index) => {
      const ageSeconds = Math.max(0, now() - oldest[index]!) / 1000
      const secondsLeft = Math.max(0, Math.floor(policies.historySeconds - ageSeconds))
      return {
        name,
        kind,
        application: application ?? null,
        members,
        lag: lagOf(offsets, ranges),
        secondsLeft,
      }
    })
  }

  /** The time of the oldest unread record: Infinity if there is none, -Infinity if `offset` is outside the log. */
  private async oldestUnread(
    times: RecordTimes,
    partition: number,
    offset: number | undefined,
    range: Range,
  ): Promise<number> {
    if (offset === undefined || offset === range.end) return Infinity
    if (offset < firstOffset(range) || offset > range.end) return -Infinity
    const key = `${partition}/${offset}`
    const time = this.knownTimes.get(key) ?? (await times.at(partition, offset, range))
    if (this.knownTimes.size >= MAX_KNOWN_TIMES) this.knownTimes.clear()
    if (time !== undefined) this.knownTimes.set(key, time)
    return time ?? Infinity
  }
}
