import { useLayoutEffect, useRef, useState } from 'preact/hooks'
import { ask } from '../data/api.js'
import { links } from '../data/route.js'
import { usePages } from '../data/use-pages.js'
import { authorOf, causeOf, changesOf, hidesValue, kindOf } from '../ui/describe.js'
import { counted, timeOfDay } from '../ui/format.js'
import { html } from '../ui/html.js'
import { Handle, SecretBadge, Text } from '../ui/labels.js'
import { Loaded, Notice } from '../ui/notice.js'
import { OrderSelect, stated } from '../ui/order.js'
import { Pager, Panel } from '../ui/panel.js'
import { Value } from '../ui/value.js'

/** @import { HistoryPage, SessionEvent } from '#contract' */
/** @import { Moment } from '../data/route.js' */
/** @import { Order } from '../ui/order.js' */
/** @typedef {[SessionEvent, ...SessionEvent[]]} Step The events of one call. */

const PAGE_EVENTS = 100
const CHANGES_SHOWN = 8
const STANDS_ALONE = ['created', 'idChanged', 'passivated', 'invalidated', 'expired']

/** @param {{ handle: string, moment: Moment, end?: SessionEvent }} props */
export function Timeline({ handle, moment, end }) {
  const [order, setOrder] = useState(/** @type {Order} */ ('oldest'))
  const pages = usePages(
    (after, signal) => askPage(handle, order, after, signal),
    [order],
    ({ rows, next }) => (order === 'newest' ? !end : next === null && !rows.at(-1)?.reason),
  )
  useLayoutEffect(() => void (end && pages.data && pages.reload()), [end?.eventId])
  // A link to an event opens on that event's page.
  useLayoutEffect(() => void (moment.event && pages.seek(({ eventId }) => eventId === moment.event)), [])

  const actions = html`<${OrderSelect} order=${order} onChange=${setOrder} /><${Pager} pages=${pages} withLast />`
  return html`
    <${Panel} title="History" detail="Pick a moment to see its state" actions=${actions}>
      <${Loaded} load=${pages} what="the history">
        ${(/** @type {{ rows: SessionEvent[] }} */ { rows }) =>
          rows.length > 0
            ? html`<${Steps} steps=${order === 'newest' ? stepsOf([...rows].reverse()).reverse() : stepsOf(rows)} picked=${moment.event} />`
            : html`
            <${Notice} icon="clock" title="No history is left">
              This session’s events are older than <code>historySeconds</code>. Its next change will appear here.
            <//>
          `}
      <//>
    <//>
  `
}

/** @param {{ steps: Step[], picked?: string }} props */
function Steps({ steps, picked }) {
  return html`
    <ol class="timeline">
      ${steps.map((step, index) => {
        const [{ eventId, at }] = step
        const day = at.slice(0, 10)
        return html`
          ${!steps[index - 1]?.[0].at.startsWith(day) && html`<li class="day" key=${day}>${day} · UTC</li>`}
          <${Entry} key=${eventId} step=${step} isPicked=${step.some((event) => event.eventId === picked)} />
        `
      })}
    </ol>
  `
}

/** @param {{ step: Step, isPicked: boolean }} props */
function Entry({ step, isPicked }) {
  const [whole, setWhole] = useState(false)
  const [{ handle, eventId, at, version }] = step
  // Every change is also an access, which is then not worth a mention.
  const [main = step[0], ...others] = step.filter(({ type }) => type !== 'accessed' && type !== 'activated')
  const { label, tone } = kindOf(main)
  const cause = main.reason ? causeOf(main) : authorOf(main)
  const changes = step.flatMap((event) => changesOf(event).map((change) => ({ ...change, event })))
  const href = links.session(handle, { event: eventId })
  const link = useRef(/** @type {HTMLElement | null} */ (null))
  useLayoutEffect(() => void (isPicked && link.current?.scrollIntoView({ block: 'nearest' })), [isPicked])

  /** @param {MouseEvent & { target: Element }} click */
  function pick({ target }) {
    if (!target.closest('a, button') && getSelection()?.isCollapsed) location.hash = href
  }

  return html`
    <li class=${isPicked ? 'step picked' : 'step'} data-tone=${tone} onClick=${pick}>
      <a ref=${link} href=${href} aria-current=${isPicked || undefined}>
        <time class="mono" datetime=${at}>${timeOfDay(at)}</time>
        <strong>${tone === 'change' && others.length > 0 ? 'Changed' : label}</strong>
        <span class="mono version" aria-label=${`version ${version}`}>v${version}</span>
      </a>
      ${cause && html`<p class="muted">${cause}</p>`}
      ${main.replaces && html`<p class="muted">It replaces <${Handle} handle=${main.replaces} /></p>`}
      ${changes.slice(0, whole ? undefined : CHANGES_SHOWN).map((change) => html`<${Change} ...${change} />`)}
      ${
        changes.length > CHANGES_SHOWN &&
        html`
        <p>
          <button class="link" aria-expanded=${whole} onClick=${() => setWhole(!whole)}>
            ${whole ? 'Show fewer' : `Show all ${counted(changes.length, 'change')}`}
          </button>
        </p>
      `
      }
    </li>
  `
}

/** @param {{ event: SessionEvent, name: string, previous?: unknown, value?: unknown }} props */
function Change({ event, name, previous, value }) {
  return html`
    <p class="change">
      <span class="name">${event.type.startsWith('note') && html`<small>note</small>`}<${Text} text=${name} /></span>
      <span class="values">
        ${event.secret && !hidesValue(event) && html`<${SecretBadge} /><span class="muted">→</span>`}
        ${previous !== undefined && html`<del><${Value} value=${previous} /></del><span class="muted">→</span>`}
        ${
          value !== undefined
            ? html`<ins><${Value} value=${value} /></ins>`
            : hidesValue(event)
              ? html`<${SecretBadge} />`
              : html`<span class="muted">${event.unreadable ? 'this node cannot decode the value' : 'removed'}</span>`
        }
      </span>
    </p>
  `
}

/**
 * Calls can share a commit, and are told apart by their versions and their authors.
 * @param {SessionEvent[]} events
 */
function stepsOf(events) {
  /** @type {Step[]} */
  const steps = []
  for (const event of events) {
    const step = steps.at(-1)
    const continues = step?.[0].seq === event.seq && step[0].version === event.version
    if (continues && authorOf(step[0]) === authorOf(event) && !STANDS_ALONE.includes(event.type))
      step.push(event)
    else steps.push([event])
  }
  return steps
}

/**
 * @param {string} handle
 * @param {Order} order
 * @param {string | undefined} after
 * @param {AbortSignal} signal
 */
async function askPage(handle, order, after, signal) {
  const query = { order: stated(order), after, limit: PAGE_EVENTS }
  /** @type {HistoryPage} */
  const { events, next } = await ask(`sessions/${handle}/history`, query, { signal })
  return { rows: events, next }
}
