import { DEFAULT_PAGE_ROWS, type Request } from '#contract'
import {
  cursorScopeOf,
  eventFilter,
  searchHistory,
  withDeadline,
  type HistoryRange,
  type Selector,
} from '#projections'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import type { Parts, NodeProcedure } from '../../parts.js'
import { Cursors } from '../cursor.js'
import type { Answer, Work } from '../operation.js'
import { isFull, merge, occupy, roomFor, type RowSlice, type Room, type RowSource } from '../page.js'
import { auditOf, auditSpan, tooOld } from './audit-span.js'

/** An event's position in the order of history, which is the same on every node. A cursor holds one. */
type EventKey = readonly [at: number, partition: number, offset: number, index: number]

interface Row {
  key: EventKey
  json: string
}

interface HistoryQueryPlan extends Pick<HistoryRange, 'since' | 'order'> {
  selector: Omit<Selector, 'application'>
  until?: number
  /** The first event that may be listed. It can belong to another partition. */
  from?: EventKey
  /** The offset that the audit trail must have reached. */
  offset: number
  room: Room
}

export function history({ runtime, partitions }: Parts, caller: Caller, request: Request<'history'>): Work {
  const { handle, handlePrefix, principal, order = 'oldest', limit = DEFAULT_PAGE_ROWS } = request
  const { consistency = runtime.settings.consistency } = request
  const selector = {
    handle,
    handlePrefix,
    principal,
    types: request.type === undefined ? undefined : [request.type].flat(),
  }
  const [since, until] = [request.since, request.until].map((time) =>
    time === undefined ? undefined : Date.parse(time),
  )
  const cursors = new Cursors(
    cursorScopeOf(runtime.source),
    caller.application.name,
    order === 'newest' ? 'history/newest' : 'history',
  )
  const start = request.after === undefined ? undefined : (cursors.numbers(request.after, 4) as [...EventKey])
  const indexes = partitions.covering(handle ?? handlePrefix)

  const run = async (call: Call): Promise<Answer> => {
    const spans = await partitions.runAll(auditSpan, caller, call, { consistency }, indexes)
    const oldest = Math.max(...spans.map((span) => span.oldest))
    if (until !== undefined && until <= oldest) throw tooOld('until', oldest)
    // If the log was created after `oldest`, no history has been dropped, so an earlier `since` is allowed.
    if (since !== undefined && since < oldest && runtime.source.createdAt < oldest)
      throw tooOld('since', oldest)

    const range = { selector, since: Math.max(since ?? 0, oldest), until, order }
    const sources = indexes.map(
      (index, position): RowSource<Row> =>
        (room, last) =>
          partitions.run(listHistory, index, caller, call, {
            ...range,
            from: last ? keyAfter(last.key, order) : start,
            offset: spans[position]!.offset,
            room,
          }),
    )
    const room = roomFor(limit)
    const events: string[] = []
    let next: string | null = null
    await merge(
      sources,
      room,
      (a, b) => isBefore(a.key, b.key, order),
      ({ key, json }) => {
        if (isFull(room)) next = cursors.write(key)
        else {
          occupy(room, json)
          events.push(json)
        }
        return next === null
      },
    )
    return { json: `{"events":[${events.join()}],"next":${JSON.stringify(next)}}` }
  }
  return { run }
}

export const listHistory: NodeProcedure<HistoryQueryPlan, RowSlice<Row>> = {
  name: 'listHistory',
  readsAudit: true,
  async run(
    { parts, partition, caller, call },
    { selector, since, until = Infinity, order, from, offset, room },
  ) {
    const application = caller.application.name
    const auditStore = await auditOf(parts, partition).covering(partition.index, offset, call)
    const isWanted = eventFilter(selector)
    const rows: Row[] = []

    const leave = await parts.scans.enter(call, application, 'history', partition.index)
    try {
      const range = {
        since: from && order === 'oldest' ? Math.max(since, from[0]) : since,
        until: from && order === 'newest' ? Math.min(until, from[0] + 1) : until,
        order,
      }
      const keyOf = (at: number, offset: number, index: number): EventKey => [
        at,
        partition.index,
        offset,
        index,
      ]
      for await (const ref of searchHistory(auditStore, { ...selector, application }, range)) {
        call.assertOpen()
        // Thousands of commits can share the cursor's millisecond, so skip those before the cursor unread.
        if (from && isBefore(keyOf(ref.at, ref.offset, from[3]), from, order)) continue
        const entry = await withDeadline(auditStore, auditStore.entryAt(ref.offset))
        const events = [...entry.events.entries()]
        for (const [index, event] of order === 'newest' ? events.reverse() : events) {
          const key = keyOf(ref.at, ref.offset, index)
          if (!isWanted(event) || (from && isBefore(key, from, order))) continue
          if (isFull(room)) return { rows, hasMore: true }
          const json = parts.views.event(entry, index)
          parts.budget.take(call, application, json.length)
          occupy(room, json)
          rows.push({ key, json })
        }
      }
      return { rows, hasMore: false }
    } finally {
      leave()
    }
  },
}

function isBefore(a: EventKey, b: EventKey, order: HistoryQueryPlan['order']): boolean {
  const difference = a[0] - b[0] || a[1] - b[1] || a[2] - b[2] || a[3] - b[3]
  return order === 'oldest' ? difference < 0 : difference > 0
}

function keyAfter([at, partition, offset, index]: EventKey, order: HistoryQueryPlan['order']): EventKey {
  return [at, partition, offset, order === 'oldest' ? index + 1 : index - 1]
}
