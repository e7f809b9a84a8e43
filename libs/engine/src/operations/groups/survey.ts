import type { ConsumerGroup } from '#contract'
import { AccessDenied, type Groups, type GroupState, type Range } from '#log'
import { firstOffset, lagOf, rangesOf } from '#projections'
import { DEFAULT_APPLICATION } from '../../admission/applications.js'
import { RecordTimes } from '../../clock/record-times.js'
import type { Procedure } from '../../cluster/procedure.js'
import type { Parts } from '../../parts.js'
import type { Runtime } from '../../runtime.js'
import { parseGroupId, SAMPLE_IDS, type GroupName } from './names.js'

const GROUPS_AT_ONCE = 16
const QUIET_TIMEOUT_MS = 1000
const MAX_KNOWN_TIMES = 50_000

export type FoundGroup = GroupName & GroupState

/** Finds consumer groups and measures them. Every node gives the same answer. */
export class GroupSurvey {
  /** Caches record times by partition and offset, so that a stopped group's records are read only once. */
  private readonly knownTimes = new Map<string, number>()

  private readonly runtime: Runtime

  constructor(private readonly parts: Parts) {
    this.runtime = parts.runtime
  }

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
    const busy = await Promise.all(ranges.map((range, partition) => this.untilQuiet(partition, range)))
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
        lag: lagOf(offsets, busy),
        secondsLeft,
      }
    })
  }

  /** Leaves out the barriers at the end of the log, or a stopped group would fall behind on an idle cluster. */
  private async untilQuiet(partition: number, range: Range): Promise<Range> {
    const { partitions, background } = this.parts
    const caller = this.runtime.applications.trusted(DEFAULT_APPLICATION)
    const end = await background
      .run(QUIET_TIMEOUT_MS, (call) => partitions.run(findQuiet, partition, caller, call, { end: range.end }))
      .catch(() => range.end)
    return { start: range.start, end: Math.min(end, range.end) }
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

/** The offset from which the partition holds only barriers, as far as `end` at least. */
export const findQuiet: Procedure<{ end: number }, number> = {
  name: 'findQuiet',
  async run({ partition, call }, { end }) {
    await partition.reach(end, call)
    return partition.table.quietFrom
  },
}
