import { SojournError } from '#contract'
import { maskEntry, type AuditEntry, type AuditPage } from '#projections'
import { auditOf } from '../operations/history/audit-span.js'
import { isFull, occupy, type RowSlice, type Room } from '../operations/page.js'
import type { NodeProcedure, NodeContext } from '../parts.js'
import { later, type EventPosition } from './group-subscription.js'

export interface EventRow {
  at: number
  json: string
  /** The listener's position in the partition once it has this event. */
  after: EventPosition
}

interface EventsQuery {
  types: readonly string[]
  from: EventPosition
  room: Room
  /** The listener's group, if it has one. */
  group?: string
  /** The node that was called expects some holder to keep an audit trail. */
  expectsAudit?: boolean
}

export interface EventBatch extends RowSlice<EventRow> {
  /** The position to continue from. It is past any commits that have no event for this listener. */
  next: EventPosition
  /** The answer budget had no room for the next event. */
  wasRefused?: boolean
}

/** Reads the partition's next few hundred commits, and returns the events that the listener wants. */
export const readEvents: NodeProcedure<EventsQuery, EventBatch> = {
  name: 'readEvents',
  readsAudit: true,
  async run(context, reading) {
    const { parts, partition, caller, call } = context
    const { types, from, group } = reading
    const [offset] = from
    // Throw if there is no audit trail: a group's position survives a restart, but `RecentCommits` does not.
    if (group !== undefined) auditOf(parts, partition)
    // The cursor may be from a node that is ahead of this one. If it is ahead of the log, the log was replaced.
    await partition.reach(offset, call)
    if (offset > partition.table.next)
      throw expired(`partition ${partition.index} ends before offset ${offset}`, group)

    const application = caller.application.name
    const recent = parts.recent.get(partition.index)!
    const activity = recent.watch()
    if (!activity.mayHave({ application, types }, offset))
      return { rows: [], hasMore: false, next: later(from, [activity.next, 0]) }

    const page = recent.read(offset)
    if (!page) return fromAuditTrail(context, reading)
    const { erasures } = partition.follower
    const wanted = page.entries.filter(({ commit }) => commit.application === application)
    if (wanted.length > 0) await call.retry(() => erasures.current())
    return batchOf(context, reading, {
      entries: wanted.map((entry) => maskEntry(erasures, entry)),
      next: page.next,
    })
  },
}

async function fromAuditTrail(context: NodeContext, reading: EventsQuery): Promise<EventBatch> {
  const { parts, partition, caller, call } = context
  const { types, from, group } = reading
  const [offset] = from
  const application = caller.application.name
  if (reading.expectsAudit) auditOf(parts, partition)
  if (!parts.audit)
    throw expired('this node keeps only the latest events, since its setting "audit" is false', group)
  const { next } = partition.table
  const auditStore = await parts.audit.covering(partition.index, next, call)

  const leave = await parts.scans.enter(call, application, 'events', partition.index)
  const page = await auditStore.read(offset, next).finally(leave)
  // A cursor older than the history is still valid if no event that it wants has been dropped. The audit trail does not
  // keep erasure notices, so it cannot tell whether an `erased` event was dropped.
  const first = auditStore.retained.offset
  if (offset < first && (types.includes('erased') || offset <= auditStore.lastDropped(application, types)))
    throw expired(
      `the events from offset ${offset} to ${first - 1} of partition ${partition.index} are no longer kept`,
      group,
    )
  return batchOf(context, reading, page)
}

function batchOf(
  { parts, caller, call }: NodeContext,
  { types, from, room }: EventsQuery,
  page: AuditPage,
): EventBatch {
  const application = caller.application.name
  const rows: EventRow[] = []
  const wantedIn = ({ commit, events, offset }: AuditEntry): number[] =>
    commit.application === application
      ? [...events.keys()].filter(
          (index) => types.includes(events[index]!.event.type) && (offset > from[0] || index >= from[1]),
        )
      : []

  for (const entry of page.entries) {
    const wanted = wantedIn(entry)
    for (const index of wanted) {
      const next = rows.at(-1)?.after ?? from
      if (isFull(room)) return { rows, hasMore: true, next }
      const json = parts.views.event(entry, index)
      if (!parts.budget.tryTake(call, application, json.length))
        return { rows, hasMore: false, next, wasRefused: true }
      occupy(room, json)
      const after =
        index === wanted.at(-1) ? ([entry.offset + 1, 0] as const) : ([entry.offset, index + 1] as const)
      rows.push({ at: entry.commit.at, json, after })
    }
  }
  return { rows, hasMore: false, next: later(from, [page.next, 0]) }
}

function expired(why: string, group: string | undefined): SojournError {
  return new SojournError(
    'CURSOR_EXPIRED',
    group === undefined
      ? `the stream cannot go on from here: ${why}`
      : `group "${group}" cannot go on from its position: ${why}. Listen under a new name to start from now`,
  )
}
