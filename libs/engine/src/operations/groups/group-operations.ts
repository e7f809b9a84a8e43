import { messageOf } from '#async'
import { DEFAULT_PAGE_ROWS, quote, SojournError, type GroupPage, type Request } from '#contract'
import { AccessDenied, GroupInUse } from '#log'
import { firstOffset, rangesOf } from '#projections'
import { DEFAULT_APPLICATION, type Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import { RecordTimes } from '../../clock/record-times.js'
import type { Parts } from '../../parts.js'
import type { Runtime } from '../../runtime.js'
import { answerOf, type Work } from '../operation.js'
import { GroupMetrics } from './group-metrics.js'
import { groupNamed } from './names.js'
import { GroupSurvey, type FoundGroup } from './survey.js'

/** Listeners reset to the beginning get this long to start before their events age out: at most 10% of the history. */
const HEAD_START_MS = 300_000

/** Lists, resets and deletes the consumer groups that a caller's application may see. */
export class GroupOperations {
  private readonly survey: GroupSurvey
  private readonly metrics: GroupMetrics

  private readonly runtime: Runtime

  constructor(parts: Parts) {
    this.runtime = parts.runtime
    this.survey = new GroupSurvey(parts)
    this.metrics = new GroupMetrics(parts.runtime, this.survey)
  }

  groups(caller: Caller, { after = '', limit = DEFAULT_PAGE_ROWS }: Request<'groups'>): Work {
    const { survey } = this
    const page = async (call: Call): Promise<GroupPage> => {
      const names = (await survey.names()).filter(
        ({ name, kind, application }) =>
          name > after && (kind === 'projection' || this.sees(caller, application)),
      )
      const found: FoundGroup[] = []
      for await (const group of survey.findAll(names)) {
        call.assertOpen()
        if (this.sees(caller, group.application) && found.push(group) > limit) break
      }
      const [groups, warnings] = await Promise.all([
        survey.measure(found.slice(0, limit)),
        survey.missingRights(),
      ])
      return { groups, next: found.length > limit ? groups.at(-1)!.name : null, warnings }
    }
    return { run: async (call) => answerOf(await call.retry(() => page(call), whyNoAnswer)) }
  }

  resetGroup(caller: Caller, { name, to }: Request<'resetGroup'>): Work {
    const { survey, runtime } = this
    if (Date.parse(to) < runtime.now() - runtime.policies.historySeconds * 1000)
      throw new SojournError('INVALID_REQUEST', 'field "to" is older than the history: use "beginning"')
    return {
      run: async (call) => {
        const group = await call.retry(() => this.findIdle(caller, name), whyNoAnswer)
        if (!group) throw new SojournError('GROUP_NOT_FOUND', `this application has no group ${quote(name)}`)
        const offsets = await call.retry(() => this.offsetsFor(group, to), whyNoAnswer)
        await this.change(call, group, () => survey.groups.reset(group.id, offsets))
        const [view] = await call.retry(() => survey.measure([{ ...group, offsets }]), whyNoAnswer)
        return answerOf(view)
      },
    }
  }

  deleteGroup(caller: Caller, { name }: Request<'deleteGroup'>): Work {
    return {
      run: async (call) => {
        const group = await call.retry(() => this.findIdle(caller, name), whyNoAnswer)
        if (group) await this.change(call, group, () => this.survey.groups.delete(group.id))
        return answerOf({ deleted: group !== undefined })
      },
    }
  }

  /** A group with no owner reads every application's events, and belongs to `default`. */
  private sees({ application }: Caller, owner = DEFAULT_APPLICATION): boolean {
    return owner === application.name
  }

  private async findIdle(caller: Caller, name: string): Promise<FoundGroup | undefined> {
    const named = groupNamed(name, caller.application.name)
    const group = named && (await this.survey.find(named))
    if (!group || !this.sees(caller, group.application)) return undefined
    if (group.members > 0) throw inUse(name, group.members)
    return group
  }

  private async change(call: Call, { name }: FoundGroup, work: () => Promise<void>): Promise<void> {
    call.assertOpen()
    call.sent = true
    call.unfinished = () => ({ advice: 'The group may or may not have changed: repeat the call' })
    await call.retry(work, (error) => whyNoAnswer(error instanceof GroupInUse ? inUse(name, 1) : error))
    this.metrics.invalidate()
    this.runtime.logger.info({ group: name }, "an operator has moved or deleted a group's position")
  }

  private async offsetsFor({ kind }: FoundGroup, to: string): Promise<Map<number, number>> {
    const { source, policies, now } = this.runtime
    const ranges = (await rangesOf(source)).map((range) => ({ start: firstOffset(range), end: range.end }))
    if (to === 'now') return new Map(ranges.map(({ end }) => end).entries())
    if (to === 'beginning' && kind !== 'listeners') return new Map(ranges.map(({ start }) => start).entries())

    // Listeners are served from the audit trail, which drops old events sooner than the log does.
    const historyMs = policies.historySeconds * 1000
    const time =
      to === 'beginning' ? now() - historyMs + Math.min(HEAD_START_MS, historyMs / 10) : Date.parse(to)
    const times = new RecordTimes(source)
    const offsets = Promise.all(ranges.map((range, partition) => times.offsetOf(partition, time, range)))
    return new Map((await offsets.finally(() => times.close())).entries())
  }
}

function inUse(name: string, members: number): SojournError {
  return new SojournError(
    'GROUP_IN_USE',
    `group ${quote(name)} has ${members} member${members === 1 ? '' : 's'}: stop every member first. One that was killed counts for about 10 s more`,
  )
}

/** Denied access is not retried: it will not be mended in time. */
function whyNoAnswer(error: unknown): string {
  if (error instanceof SojournError) throw error
  if (error instanceof AccessDenied) throw new SojournError('FORBIDDEN', error.message)
  return `the log gave no answer about its groups (${messageOf(error)})`
}
