import { partitionOf } from '#codec'
import { parseRequest, SojournError } from '#contract'
import { iso, Views } from '#engine'
import { auditEntryOf, eventFilter, maskEntry, upTo, type Applied } from '#projections'
import type { Settings } from '#settings'
import { startInterceptors } from '#startup'
import { withExistingLog } from './existing-log.js'
import { Extent } from './extent.js'
import { Pass } from './pass.js'
import { ToolError, type Surroundings } from './tool.js'

/** The query as the user gave it, not yet validated. `since` is inclusive and `until` exclusive. */
export interface ReplayQuery {
  application?: string
  handle?: string
  principal?: string
  type?: string[]
  since?: string
  until?: string
}

export interface ReplaySummary {
  events: number
  /** How many events have values that need an encryption key or an interceptor that was not given. */
  unreadable: number
  /** The time from which the log holds every event, if it has been trimmed. */
  keptFrom?: string
}

const PAGE_CHARACTERS = 64 * 1024

/** Passes the matching events to `emit` as JSON text, a page at a time, and awaits `emit` before reading on. */
export async function replay(
  settings: Settings,
  query: ReplayQuery,
  emit: (events: string[]) => Promise<void>,
  surroundings: Surroundings,
): Promise<ReplaySummary> {
  const wantsCommit = commitFilter(query)
  const wantsEvent = eventFilter({ principal: query.principal, types: query.type })
  const stack = await startInterceptors(settings)
  const views = new Views(stack)

  return withExistingLog(settings, surroundings, async (reading) => {
    const { source } = reading
    const partitions =
      query.handle === undefined ? upTo(source.partitions) : [partitionOf(query.handle, source.partitions)]
    const passes: Pass[] = []
    try {
      const extent = await Extent.of(reading, 'replaying', partitions)
      const options = { ...reading, kind: 'following', extent, abreast: partitions.length } as const
      for (const partition of partitions) passes.push(await Pass.open(partition, options))
      const summary: ReplaySummary = { events: 0, unreadable: 0, keptFrom: checkKept(query, passes) }

      let page: string[] = []
      let characters = 0
      const streams = passes.map((pass) => commitsOf(pass, extent, wantsCommit))
      for await (const applied of byTime(streams)) {
        // A long replay must also hide what is erased while it runs.
        const { erasures } = passes[partitions.indexOf(partitionOf(applied.after.handle, source.partitions))]!
        if (!erasures.isCurrent) await erasures.refresh()
        const entry = maskEntry(erasures, auditEntryOf(applied))
        for (const [index, enriched] of entry.events.entries()) {
          if (!wantsEvent(enriched)) continue
          const event = views.event(entry, index)
          summary.events++
          if (event.endsWith(',"unreadable":true}')) summary.unreadable++
          page.push(event)
          characters += event.length
        }
        if (characters < PAGE_CHARACTERS) continue
        await emit(page)
        page = []
        characters = 0
      }
      await emit(page)
      return summary
    } finally {
      await Promise.all(passes.map((pass) => pass.close()))
    }
  }).finally(() => stack.stop())
}

/** The query is validated like a `history` request, and has the same meaning. */
function commitFilter(query: ReplayQuery): (applied: Applied) => boolean {
  const { application, handle, principal, type, since, until } = query
  try {
    parseRequest('history', { handle, principal, type, since, until })
  } catch (error) {
    if (!(error instanceof SojournError)) throw error
    throw new ToolError(error.message.replace(/^field "(\w+)[^"]*"/, '--$1'))
  }
  const from = since === undefined ? -Infinity : Date.parse(since)
  const to = until === undefined ? Infinity : Date.parse(until)
  if (from >= to) throw new ToolError('--since must be before --until')

  return ({ commit, after }) =>
    commit.at >= from &&
    commit.at < to &&
    (handle ?? after.handle) === after.handle &&
    (application ?? after.application) === after.application
}

/** Returns when the kept history starts. Throws for an earlier time, as no events would read as "nothing happened". */
function checkKept(query: ReplayQuery, passes: Pass[]): string | undefined {
  const oldest = Math.max(...passes.map(({ base }) => base?.at ?? 0))
  if (oldest === 0) return undefined
  const tooOld = (option: string): ToolError =>
    new ToolError(`--${option} is before the oldest history that is kept, which starts at ${iso(oldest)}`)
  if (query.until !== undefined && Date.parse(query.until) <= oldest) throw tooOld('until')
  if (query.since !== undefined && Date.parse(query.since) < oldest) throw tooOld('since')
  return iso(oldest)
}

async function* commitsOf(
  pass: Pass,
  extent: Extent,
  wanted: (applied: Applied) => boolean,
): AsyncGenerator<Applied, undefined> {
  for await (const outcome of pass.until(extent.range(pass.partition).end))
    if (outcome.kind === 'applied' && wanted(outcome)) yield outcome
}

/** Interleaves the partitions by time, and keeps each in the order of its log. */
async function* byTime(streams: AsyncGenerator<Applied, undefined>[]): AsyncGenerator<Applied> {
  const heads: (Applied | undefined)[] = []
  for (const stream of streams) heads.push((await stream.next()).value)
  const timeOf = (index: number): number => heads[index]?.commit.at ?? Infinity
  for (;;) {
    const first = heads.reduce((best: number, _, index) => (timeOf(index) < timeOf(best) ? index : best), 0)
    if (!heads[first]) return
    yield heads[first]
    heads[first] = (await streams[first]!.next()).value
  }
}
