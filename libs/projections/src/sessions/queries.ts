// Queries on the indexes of a serving table. An index can lag behind memory, so each hit is checked against its current
// row.
import { decodeRow } from '#codec'
import type { Session } from '#domain'
import {
  dueRange,
  endedByPrefix,
  parseDueKey,
  parsePrincipalKey,
  principalPrefix,
  ROWS,
  SCHEDULES,
  under,
  type Schedule,
} from './keys.js'
import type { SessionTable } from './session-table.js'

export const DUE_ROWS = 128

/** Yields every row from the handle `from` on, sorted by handle. Reflects every record folded before the call. */
export async function* allRows(table: SessionTable, from = '', handlePrefix = ''): AsyncGenerator<Session[]> {
  await table.flush()
  const range = { ...under(ROWS + handlePrefix), gte: ROWS + (from > handlePrefix ? from : handlePrefix) }
  for await (const page of table.store.pages(range)) yield page.map(([, row]) => decodeRow(row))
}

/** The principal's sessions that have not ended, in the order of their handles. */
export async function* rowsOfPrincipal(
  table: SessionTable,
  application: string,
  principal: string,
  from = '',
): AsyncGenerator<Session[]> {
  await table.flush()
  for await (const page of table.store.pages(under(principalPrefix(application, principal), from), {
    size: 64,
  })) {
    yield page
      .flatMap(([key]) => table.peek(parsePrincipalKey(key).handle) ?? [])
      .filter((session) => session.principal === principal && !session.ended)
  }
}

/** Each principal that has a session in this table, once. */
export async function* principalsOf(table: SessionTable, application: string): AsyncGenerator<string> {
  await table.flush()
  let last: string | undefined
  for await (const [key] of table.store.entries(under(`p/${application}/`))) {
    const { prefix, handle } = parsePrincipalKey(key)
    if (prefix === last) continue
    // The row may have changed since the key was written.
    const principal = table.peek(handle)?.principal ?? null
    if (principal === null || principalPrefix(application, principal) !== prefix) continue
    last = prefix
    yield principal
  }
}

/** Counts the sessions that a command has ended, and that no tombstone has removed since. */
export async function countEndedBy(table: SessionTable, command: string): Promise<number> {
  await table.flush()
  let count = 0
  for await (const page of table.store.pages(under(endedByPrefix(command)), { size: 1000 }))
    count += page.length
  return count
}

/** The sessions that are due by `until`, earliest first. The cost depends on how many are due, not on table size. */
export async function* dueRows(
  table: SessionTable,
  schedule: Schedule,
  until: number,
  from = 0,
): AsyncGenerator<Session[]> {
  if (!table.isSwept) throw new Error('this table lacks the indexes that a scavenger needs')
  const isDue = (session: Session): boolean => (SCHEDULES[schedule].timeOf(session) ?? Infinity) <= until
  if (table.hasUnwrittenDue(schedule, until)) await table.flush()
  for await (const page of table.store.pages(dueRange(schedule, until, from), { size: DUE_ROWS })) {
    yield page.flatMap(([key]) => table.peek(parseDueKey(key).handle) ?? []).filter(isDue)
  }
}

/** Counts live sessions. Those past their deadline are left out, even if no scavenger has expired them yet. */
export function countLive(table: SessionTable, application: string, now: number): Promise<number> {
  return table.readAtCheckpoint(async ({ counts }, snapshot) => {
    let live = counts.get(application)?.live ?? 0
    for await (const page of table.store.pages(dueRange('expiry', now), { snapshot, size: 1000 })) {
      live -= page.filter(([key]) => parseDueKey(key).application === application).length
    }
    return live
  })
}
