// `find`, `count` and `warm`. Scans go a page at a time, so other calls are served in between.
import { DEFAULT_PAGE_ROWS, type Consistency, type Request } from '#contract'
import type { Session } from '#domain'
import { cursorScopeOf, countLive } from '#projections'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import { settle } from '../../cluster/procedure.js'
import type { Parts, NodeProcedure, NodeContext } from '../../parts.js'
import { Cursors, unreadableCursor } from '../cursor.js'
import { answerOf, type Answer, type Work } from '../operation.js'
import { isFull, occupy, roomFor, type Room } from '../page.js'
import { criteriaOf, reachedBy, Selection, type Criteria } from './selection.js'

interface Search {
  criteria: Criteria
  consistency: Consistency
}

export class SearchOperations {
  constructor(private readonly parts: Parts) {}

  find(caller: Caller, request: Request<'find'>): Work {
    const { runtime, partitions } = this.parts
    const { limit = DEFAULT_PAGE_ROWS, after, withAttributes, handlePrefix } = request
    const { criteria: filter, consistency } = this.searchOf(request)
    const criteria = { ...filter, handlePrefix }
    const cursors = new Cursors(cursorScopeOf(runtime.source), caller.application.name, 'find')
    const [digits, start] = (after === undefined ? ['0', ''] : cursors.parts(after, 2)) as [string, string]
    const first = Number.parseInt(digits, 36)
    if (!(first < runtime.source.partitions)) throw unreadableCursor()
    const indexes = partitions.covering(criteria.handle ?? handlePrefix)

    const run = async (call: Call): Promise<Answer> => {
      // Fail if any partition lacks a holder, even one beyond this page, so that nobody acts on a partial list.
      const offsets = await partitions.runAll(settle, caller, call, { consistency }, indexes)
      const reserveMs = call.remainingMs / 2
      const room = roomFor(limit)
      const rows: string[] = []
      let next: string | null = null
      for (const [position, index] of indexes.entries()) {
        if (index < first) continue
        const listed = await partitions.run(listSessions, index, caller, call, {
          criteria,
          withAttributes,
          room: { ...room },
          offset: offsets[position]!,
          from: index === first ? start : '',
          forMs: call.remainingMs - reserveMs,
        })
        for (const row of listed.rows) occupy(room, row)
        rows.push(...listed.rows)
        if (listed.next === undefined) continue
        next = cursors.write([index, listed.next])
        break
      }
      return { json: `{"sessions":[${rows.join()}],"next":${JSON.stringify(next)}}` }
    }
    return { run }
  }

  count(caller: Caller, request: Request<'count'>): Work {
    const search = this.searchOf(request)
    return { run: async (call) => answerOf(await this.sum(countSessions, caller, call, search)) }
  }

  warm(caller: Caller, request: Request<'warm'>): Work {
    const search = this.searchOf(request)
    return { run: async (call) => answerOf({ loaded: await this.sum(warmSessions, caller, call, search) }) }
  }

  private searchOf(request: Request<'count'>): Search {
    return {
      criteria: criteriaOf(request),
      consistency: request.consistency ?? this.parts.runtime.settings.consistency,
    }
  }

  private async sum(
    procedure: NodeProcedure<Search, number>,
    caller: Caller,
    call: Call,
    search: Search,
  ): Promise<number> {
    const { partitions } = this.parts
    const counts = await partitions.runAll(
      procedure,
      caller,
      call,
      search,
      partitions.covering(search.criteria.handle),
    )
    return counts.reduce((a, b) => a + b, 0)
  }
}

/** Lists matches starting at the handle `from`. If the page fills or time runs out, `next` is where to resume. */
export const listSessions: NodeProcedure<
  { criteria: Criteria; withAttributes?: boolean; room: Room; offset: number; from: string; forMs: number },
  { rows: string[]; next?: string }
> = {
  name: 'listSessions',
  async run(context, { criteria, withAttributes, room, offset, from, forMs }) {
    const { parts, partition, caller, call } = context
    const until = performance.now() + forMs
    await partition.reach(offset, call)
    const selection = new Selection(context, criteria)
    const rows: string[] = []
    let listed = from
    for await (const candidates of selection.candidates(from)) {
      for (const session of selection.liveAmong(candidates)) {
        if (isFull(room)) return { rows, next: session.handle }
        const row = parts.views.listed(session, parts.runtime.cache.has(session.handle), withAttributes)
        parts.budget.take(call, caller.application.name, row.length)
        occupy(room, row)
        rows.push(row)
        listed = session.handle
      }
      const reached = reachedBy(candidates)
      if (performance.now() > until && reached > listed) return { rows, next: reached }
      call.assertOpen()
    }
    return { rows }
  },
}

export const countSessions: NodeProcedure<Search, number> = {
  name: 'countSessions',
  async run(context, { criteria, consistency }) {
    const { parts, partition, caller, call } = context
    await partition.barrier.pass(consistency, call)
    return Object.values(criteria).every((criterion) => criterion === undefined)
      ? countLive(partition.table, caller.application.name, parts.runtime.now())
      : countMatches(context, criteria, () => true)
  },
}

/** Loads the matching sessions, and returns how many of them are then in memory. */
export const warmSessions: NodeProcedure<Search, number> = {
  name: 'warmSessions',
  async run(context, { criteria, consistency }) {
    const { parts, partition, call } = context
    await partition.barrier.pass(consistency, call)
    return countMatches(context, criteria, ({ handle }) => {
      partition.table.get(handle)
      return parts.runtime.cache.has(handle)
    })
  },
}

async function countMatches(
  context: NodeContext,
  criteria: Criteria,
  counts: (session: Session) => boolean,
): Promise<number> {
  const selection = new Selection(context, criteria)
  let count = 0
  for await (const candidates of selection.candidates()) {
    context.call.obstacle = 'the scan needs a larger timeoutMs, or a narrower filter'
    context.call.assertOpen()
    count += selection.liveAmong(candidates).filter(counts).length
  }
  return count
}
