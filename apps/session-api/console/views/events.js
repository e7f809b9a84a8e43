import { useLayoutEffect, useState } from 'preact/hooks'
import { ENDS } from '../data/latest.js'
import { couldHoldId, go, links, route, useParameters } from '../data/route.js'
import { useStore } from '../data/store.js'
import { isRow } from '../data/tail-rows.js'
import { shown } from '../data/waiting.js'
import { Choice, useChoice } from '../ui/choice.js'
import { TYPES } from '../ui/describe.js'
import { counted, timeOfDay } from '../ui/format.js'
import { html } from '../ui/html.js'
import { Icon } from '../ui/icon.js'
import { Badge, Handle, Principal, Text } from '../ui/labels.js'
import { explain, Notice, Trouble } from '../ui/notice.js'
import { Heading, Table } from '../ui/panel.js'

/** @import { Problem } from '../data/problem.js' */
/** @import { Tail } from '../data/tail.js' */
/** @import { Gap, Row } from '../data/tail-rows.js' */
/** @typedef {{ target: HTMLInputElement }} Input */

const ROWS_AT_ONCE = 200
const GAP = 'Some events before this point are missing here. A session’s history has them.'

const CHOICES = [
  ['', 'All events'],
  [
    Object.keys(TYPES)
      .filter((type) => type !== 'accessed')
      .join(),
    'All but accesses',
  ],
  [`created,${ENDS}`, 'Creations and ends'],
  ...Object.entries(TYPES).map(([type, [label]]) => [
    type,
    type === 'invalidated' ? 'Logged out, replaced or revoked' : label,
  ]),
]
const TYPE = { label: 'Type of event', parameter: 'type', options: CHOICES }

/** @type {[string, string, (row: Row) => unknown][]} */
const COLUMNS = [
  [
    'Time (UTC)',
    'lead',
    ({ at }) => html`<time class="mono muted" datetime=${at} title=${at}>${timeOfDay(at)}</time>`,
  ],
  ['Event', 'end medium', ({ kind }) => html`<${Badge} ...${kind} />`],
  ['Session', 'handle', ({ handle, eventId }) => html`<${Handle} handle=${handle} event=${eventId} />`],
  ['Principal', 'principal whole', ({ principal }) => html`<${Principal} principal=${principal} />`],
  [
    'Key',
    'labelled medium whole',
    ({ actor, amended }) =>
      html`${amended && html`<${Badge} tone="login" label="Amended" />`} <${Text} text=${actor ?? '–'} />`,
  ],
  [
    'Detail',
    'wide',
    ({ summary, reason }) =>
      summary && html`<span class=${reason ? 'muted' : 'mono muted'} title=${summary}>${summary}</span>`,
  ],
]

/** @param {{ tail: Tail }} props */
export function Events({ tail }) {
  const parameters = useParameters()
  const [withheld, setWithheld] = useState('')
  const { text = withheld } = parameters
  const types = useChoice(TYPE)
  const paused = parameters.paused !== undefined
  const limit = Math.max(ROWS_AT_ONCE, Number(parameters.rows) || 0)
  const { entries, connected, hasStarted, skipped, problem } = useStore(tail.view)
  // A view that opens paused still takes a position in the stream, to catch up from.
  const isFollowing = useStore(shown) && (!paused || !hasStarted)
  const [attempts, setAttempts] = useState(0)

  useLayoutEffect(() => tail.narrow({ types, text }), [types, text])
  useLayoutEffect(() => {
    const leaving = new AbortController()
    tail.update({ connected: false })
    if (isFollowing) void tail.follow(leaving.signal)
    return () => leaving.abort()
  }, [isFollowing, types, attempts])

  /** @param {Record<string, string | undefined>} change */
  const adjust = (change) => go(links.here(change), { replace: true })
  /**
   * While a text is typed it stays out of the address, since the start of an id looks like any other word.
   * @param {string} typed
   */
  function filterBy(typed) {
    setWithheld(typed)
    if (parameters.text) adjust({ text: undefined })
  }
  /**
   * Events hold no ids, so a text that matches one may enter the address. So may a short one that is submitted.
   * @param {{ isSubmitted: boolean }} how
   */
  function keepInAddress({ isSubmitted }) {
    const isSafe = entries.some(isRow) || (isSubmitted && !couldHoldId(text))
    // The field also loses the focus as another view replaces this one.
    if (!withheld || !isSafe || route.value.view !== 'events') return
    adjust({ text })
    setWithheld('')
  }
  const listed = entries.slice(0, limit)
  const earlier = entries.slice(limit).filter(isRow).length

  if (problem && !problem.passing) {
    return html`
      <${Heading} title="Live events" />
      <div class="panel"><${Trouble} problem=${problem} what="live events" retry=${() => setAttempts(attempts + 1)} /></div>
    `
  }

  const [tone, label] = paused
    ? ['quiet', 'Paused']
    : connected
      ? ['created', 'Streaming']
      : ['expired', 'Connecting']
  return html`
    <${Heading} title="Live events" detail="Newest first">
      Live events <span role="status"><${Badge} tone=${tone} label=${label} /></span>
    <//>
    <section class="panel tail" aria-label="Events">
      <header>
        <input
          type="search"
          aria-label="Filter by principal, handle or detail"
          placeholder="Filter by principal, handle or detail"
          value=${text}
          onInput=${(/** @type {Input} */ { target }) => filterBy(target.value)}
          onKeyDown=${(/** @type {KeyboardEvent} */ { key }) => key === 'Enter' && keepInAddress({ isSubmitted: true })}
          onBlur=${() => keepInAddress({ isSubmitted: false })}
        />
        <${Choice} ...${TYPE} />
        <div class="actions">
          <span class="muted">${counted(entries.filter(isRow).length, 'event')}</span>
          <button onClick=${() => tail.clear()}>Clear</button>
          <button onClick=${() => adjust({ paused: paused ? undefined : 'true' })}>
            <${Icon} name=${paused ? 'play' : 'pause'} />${paused ? 'Resume' : 'Pause'}
          </button>
        </div>
      </header>
      ${
        skipped &&
        html`
        <p class="strip" role="status">
          The stream could not go on where it stopped, so some events are missing here. A session’s history has them.
        </p>
      `
      }
      ${
        problem &&
        problem.code !== 'UNREACHABLE' &&
        !paused &&
        listed.length > 0 &&
        html`<p class="strip" role="status">New events are held up. ${explain(problem)} Trying again.</p>`
      }
      ${
        listed.length > 0
          ? html`
          <${Table}
            rows=${listed}
            columns=${COLUMNS}
            keyOf=${(/** @type {Row | Gap} */ entry) => (isRow(entry) ? entry.eventId : `gap ${entry.number}`)}
            remarkOf=${(/** @type {Row | Gap} */ entry) => (isRow(entry) ? undefined : GAP)}
          />
        `
          : html`<${Quiet} paused=${paused} problem=${problem} isFiltered=${Boolean(text || types)} />`
      }
      ${
        entries.length > limit &&
        html`
        <p class="strip more">
          ${earlier > 0 ? `Not shown: ${counted(earlier, 'earlier event')}.` : GAP}
          ${earlier > 0 && html`<button onClick=${() => adjust({ rows: String(limit + ROWS_AT_ONCE) })}>Show more</button>`}
        </p>
      `
      }
    </section>
  `
}

/** @param {{ paused: boolean, problem?: Problem, isFiltered: boolean }} props */
function Quiet({ paused, problem, isFiltered }) {
  if (paused)
    return html`<${Notice} icon="pause" title="Paused">Resume to catch up on what has happened since.<//>`
  if (problem) return html`<${Trouble} problem=${problem} what="live events" />`
  return isFiltered
    ? html`<${Notice} icon="search" title="Nothing matches yet">Wait for an event that does, or widen the filter.<//>`
    : html`<${Notice} icon="pulse" title="Waiting for events">Use your application, and each change to a session appears here.<//>`
}
