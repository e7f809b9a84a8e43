import { useLayoutEffect, useRef, useState } from 'preact/hooks'
import { ask, useMay } from '../data/api.js'
import { timeOf } from '../data/latest.js'
import { go, links } from '../data/route.js'
import { firstPage, usePages } from '../data/use-pages.js'
import { Choice, useChoice } from '../ui/choice.js'
import { authorOf, causeOf, changesOf, hidesValue, kindOf } from '../ui/describe.js'
import { counted, timeOfDay } from '../ui/format.js'
import { html } from '../ui/html.js'
import { Handle, SecretBadge, Text } from '../ui/labels.js'
import { Loaded, Notice } from '../ui/notice.js'
import { Pager, Panel } from '../ui/panel.js'
import { Value } from '../ui/value.js'

/** @import { HistoryPage, SessionEvent } from '#contract' */
/** @import { Moment } from '../data/route.js' */
/** @typedef {[SessionEvent, ...SessionEvent[]]} Step The events of one call. */

const PAGE_EVENTS = 100
const CHANGES_SHOWN = 8
const STANDS_ALONE = ['created', 'idChanged', 'passivated', 'invalidated', 'expired']
const ORDER = {
  label: 'Order',
  parameter: 'order',
  options: [
    ['oldest', 'Oldest first'],
    ['newest', 'Newest first'],
  ],
  resets: firstPage(),
}

/** @param {{ handle: string, moment: Moment, end?: SessionEvent }} props */
export function Timeline({ handle, moment, end }) {
  const order = useChoice(ORDER)
  const pages = usePages({
    selection: [handle, order],
    askPage: (after, signal) => askPage(handle, order, after, signal),
    mayChange: ({ rows, next }) => (order === 'newest' ? !end : next === null && !rows.at(-1)?.reason),
    // A link to an event opens on that event's page.
    wanted: moment.event
      ? { key: moment.event, isIn: ({ rows }) => rows.some(({ eventId }) => eventId === moment.event) }
      : undefined,
  })
  useLayoutEffect(() => void (end && pages.data && pages.reload()), [end?.eventId])

  const mayRead = useMay('audit')
  const actions = mayRead && html`<${Choice} ...${ORDER} /><${Pager} pages=${pages} withLast />`
  return html`
    <${Panel} title="History" detail=${mayRead && 'Pick a moment to see its state'} actions=${actions}>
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
        const [{ eventId }] = step
        const day = dayOf(step)
        return html`
          ${day !== dayOf(steps[index - 1]) && html`<li class="day" key=${day}>${day} · UTC</li>`}
          <${Entry} key=${eventId} step=${step} isPicked=${step.some((event) => event.eventId === picked)} />
        `
      })}
    </ol>
  `
}

/** @param {Step | undefined} step */
function dayOf(step) {
  return step && timeOf(step[0]).slice(0, 10)
}

/** @param {{ step: Step, isPicked: boolean }} props */
function Entry({ step, isPicked }) {
  const [whole, setWhole] = useState(false)
  const [{ eventId, version }] = step
  const at = timeOf(step[0])
  // Every change is also an access, which is then not worth a mention.
  const [main = step[0], ...others] = step.filter(({ type }) => type !== 'accessed' && type !== 'activated')
  const { label, tone } = kindOf(main)
  const cause = main.reason ? causeOf(main) : authorOf(main)
  const changes = step.flatMap((event) => changesOf(event).map((change) => ({ ...change, event })))
  const href = links.here({ event: eventId, at: undefined })
  const link = useRef(/** @type {HTMLElement | null} */ (null))
  useLayoutEffect(() => void (isPicked && link.current?.scrollIntoView({ block: 'nearest' })), [isPicked])

  /** @param {MouseEvent & { target: Element }} click */
  function pick({ target }) {
    if (!target.closest('a, button') && getSelection()?.isCollapsed) go(href)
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
 * @param {string} order
 * @param {string | undefined} after
 * @param {AbortSignal} signal
 */
async function askPage(handle, order, after, signal) {
  const query = { order, after, limit: PAGE_EVENTS }
  /** @type {HistoryPage} */
  const { events, next } = await ask(`sessions/${handle}/history`, query, { signal })
  return { rows: events, next }
}
