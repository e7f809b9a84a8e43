import { ask, now, useMay } from '../data/api.js'
import { ENDS, timeOf } from '../data/latest.js'
import { nullOn } from '../data/problem.js'
import { firstPage, usePages } from '../data/use-pages.js'
import { Choice, useChoice } from '../ui/choice.js'
import { causeOf } from '../ui/describe.js'
import { dateAndTime } from '../ui/format.js'
import { html } from '../ui/html.js'
import { Badge, EventBadge, Handle } from '../ui/labels.js'
import { Loaded, Notice } from '../ui/notice.js'
import { Pager, Panel, Table } from '../ui/panel.js'

/** @import { HistoryPage, SessionEvent } from '#contract' */

const PAGE_ROWS = 25
const EVENTS_AT_ONCE = 100

const resets = firstPage('ended')
const PERIOD = {
  label: 'Period',
  parameter: 'hours',
  options: [
    ['0', 'All history'],
    ['1', 'Last hour'],
    ['24', 'Last 24 hours'],
    ['168', 'Last 7 days'],
  ],
  resets,
}
const ORDER = {
  label: 'Order',
  parameter: 'order',
  options: [
    ['newest', 'Newest first'],
    ['oldest', 'Oldest first'],
  ],
  resets,
}

/** @type {[string, string, (event: SessionEvent) => unknown][]} */
const COLUMNS = [
  ['Handle', 'lead handle', ({ handle }) => html`<${Handle} handle=${handle} />`],
  [
    'Outcome',
    'end',
    (event) =>
      event.reason
        ? html`<${EventBadge} event=${event} />`
        : html`<${Badge} tone="login" label="Signed out" />`,
  ],
  [
    'Cause',
    'wide whole',
    (event) => (event.reason ? causeOf(event) : 'The session went on without this principal'),
  ],
  [
    'Ended (UTC)',
    'number labelled medium',
    (event) => html`<time datetime=${timeOf(event)}>${dateAndTime(timeOf(event))}</time>`,
  ],
]

/** @param {{ principal: string, detail?: string, revocations: number }} props */
export function EndedSessions({ principal, detail, revocations }) {
  const hours = Number(useChoice(PERIOD))
  const order = useChoice(ORDER)
  const pages = usePages({
    name: 'ended',
    selection: [principal, hours, order],
    askPage: (after, signal) => askPage({ principal, order, hours }, after, signal),
    mayChange: ({ next }) => order === 'newest' || next === null,
    revision: revocations,
  })
  const actions =
    useMay('audit') &&
    html`<${Choice} ...${PERIOD} /><${Choice} ...${ORDER} /><${Pager} pages=${pages} withLast />`
  return html`
    <${Panel} title="Ended sessions" detail=${detail} actions=${actions}>
      <${Loaded} load=${pages} what="ended sessions">
        ${(/** @type {{ rows: SessionEvent[] }} */ { rows }) =>
          rows.length > 0
            ? html`<${Table} rows=${rows} columns=${COLUMNS} keyOf=${(/** @type {SessionEvent} */ row) => row.eventId} />`
            : html`
            <${Notice} icon="clock" title=${pages.back ? 'No more ended sessions' : 'No ended sessions'}>
              ${hours > 0 ? 'Try a longer period.' : 'Logouts, revocations and expiries appear here for as long as history is kept.'}
            <//>
          `}
      <//>
    <//>
  `
}

/**
 * Many applications log out by clearing the principal, and the session's end is then nobody's. So this reads logins
 * too, and leaves them out: a page ends just before a row, and never leads to an empty one.
 * @param {{ principal: string, order: string, hours: number }} selection
 * @param {string | undefined} after
 * @param {AbortSignal} signal
 */
async function askPage({ principal, order, hours }, after, signal) {
  const since = hours > 0 ? new Date(now() - hours * 3_600_000).toISOString() : undefined
  /** @type {(limit: number) => Promise<HistoryPage>} */
  const read = async (limit) => {
    const query = { principal, order, after, limit, type: `${ENDS},principalChanged` }
    const page = await ask('history', { ...query, since }, { signal }).catch(nullOn('CURSOR_EXPIRED'))
    // A period that starts before the oldest history takes in all of it.
    return page ?? ask('history', query, { signal })
  }
  // The node goes by when an expiry was recorded, and the list by its deadline.
  /** @param {SessionEvent} event */
  const isRow = (event) => (event.reason || event.value !== principal) && timeOf(event) >= (since ?? '')

  /** @type {SessionEvent[]} */
  const rows = []
  for (let isFull = false; !isFull;) {
    let page = await read(EVENTS_AT_ONCE)
    const excess = page.events.filter(isRow)[PAGE_ROWS - rows.length]
    if (excess && excess === page.events[0]) break
    if (excess) page = await read(page.events.indexOf(excess))
    rows.push(...page.events.filter(isRow))
    after = page.next ?? undefined
    isFull = Boolean(excess) || !after
  }
  const sign = order === 'newest' ? -1 : 1
  rows.sort((a, b) => sign * (Date.parse(timeOf(a)) - Date.parse(timeOf(b))))
  return { rows, next: after ?? null }
}
