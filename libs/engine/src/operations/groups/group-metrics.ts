import { messageOf, within } from '#async'
import type { ConsumerGroup } from '#contract'
import type { Runtime } from '../../runtime.js'
import type { FoundGroup, GroupSurvey } from './survey.js'

const MIN_REST_MS = 5000
/** The pause after a survey is this multiple of its duration, which bounds the load however many groups exist. */
const REST_FACTOR = 20
const MAX_REST_MS = 300_000
/** A scrape waits this long for a survey, and then uses the previous survey's figures. */
const SCRAPE_WAIT_MS = 1000
const MAX_SERIES = 200

type Figures = Pick<ConsumerGroup, 'members' | 'lag' | 'secondsLeft'>

/** Gauges for all consumer groups. Only a scrape starts a survey, so a node that is never scraped runs none. */
export class GroupMetrics {
  private series: [label: string, figures: Figures][] = []
  private surveying?: Promise<void>
  private dueAt = 0
  private state: 'new' | 'sound' | 'failing' = 'new'

  constructor(
    private readonly runtime: Runtime,
    private readonly survey: GroupSurvey,
  ) {
    const gauge = (name: string, help: string, field: keyof Figures): void =>
      runtime.metrics.gauge(name, help, () => this.read(field), 'group')
    gauge('group_members', 'Members of a consumer group', 'members')
    gauge('group_lag_records', 'Records that a consumer group has yet to pass', 'lag')
    gauge('group_seconds_left', 'Time until the history can pass a consumer group', 'secondsLeft')
  }

  invalidate(): void {
    this.dueAt = 0
  }

  private async read(field: keyof Figures): Promise<Record<string, number>> {
    if (performance.now() >= this.dueAt) {
      this.surveying ??= this.refresh().finally(() => (this.surveying = undefined))
      await within(SCRAPE_WAIT_MS, this.surveying)
    }
    return Object.fromEntries(this.series.map(([label, figures]) => [label, figures[field]]))
  }

  private async refresh(): Promise<void> {
    const { survey } = this
    const { logger } = this.runtime
    const started = performance.now()
    try {
      const found: FoundGroup[] = []
      for await (const group of survey.findAll(await survey.names())) found.push(group)
      this.series = seriesOf(await survey.measure(found))
      const tookMs = performance.now() - started
      this.dueAt = performance.now() + Math.min(Math.max(tookMs * REST_FACTOR, MIN_REST_MS), MAX_REST_MS)
      if (this.state !== 'sound')
        for (const cause of await survey.missingRights())
          logger.warn({ cause }, 'the metrics may lack some groups')
      this.state = 'sound'
    } catch (error) {
      if (this.state !== 'failing')
        logger.warn({ cause: messageOf(error) }, 'cannot measure the consumer groups')
      this.state = 'failing'
      // Drop the series, since stale figures would suggest that the groups are healthy.
      this.series = []
      this.dueAt = performance.now() + MIN_REST_MS
    }
  }
}

/**
 * Metrics have no application label, so same-named groups of different applications share a series, which reports their
 * worst figures. Beyond `MAX_SERIES`, the groups with the most time left are omitted.
 */
function seriesOf(groups: readonly ConsumerGroup[]): [string, Figures][] {
  const series = new Map<string, Figures>()
  for (const group of groups) {
    const label = group.kind === 'relay' ? 'relay' : group.name
    const other = series.get(label) ?? group
    series.set(label, {
      members: Math.min(group.members, other.members),
      lag: Math.max(group.lag, other.lag),
      secondsLeft: Math.min(group.secondsLeft, other.secondsLeft),
    })
  }
  return [...series].sort(([, a], [, b]) => a.secondsLeft - b.secondsLeft).slice(0, MAX_SERIES)
}
