import { useLayoutEffect, useState } from 'preact/hooks'
import { ENDS } from '../data/latest.js'
import { useStore } from '../data/store.js'
import { ROWS_KEPT } from '../data/tail.js'
import { shown } from '../data/waiting.js'
import { TYPES } from '../ui/describe.js'
import { counted, timeOfDay } from '../ui/format.js'
import { html } from '../ui/html.js'
import { Icon } from '../ui/icon.js'
import { Badge, EventBadge, Handle, Principal, Text } from '../ui/labels.js'
import { Notice, Trouble } from '../ui/notice.js'
import { Heading, Table } from '../ui/panel.js'

/** @import { Row, Tail } from '../data/tail.js' */
/** @typedef {{ target: HTMLInputElement }} Input */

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

/** @type {[string, string, (row: Row) => unknown][]} */
const COLUMNS = [
  ['Time (UTC)', 'lead', ({ at }) => html`<time class="mono muted" datetime=${at}>${timeOfDay(at)}</time>`],
  ['Event', 'end medium', (row) => html`<${EventBadge} event=${row} />`],
  ['Session', 'handle', ({ handle, eventId }) => html`<${Handle} handle=${handle} event=${eventId} />`],
  ['Principal', 'principal', ({ principal }) => html`<${Principal} principal=${principal} />`],
  [
    'Key',
    'labelled medium',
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
  const { rows, filter, paused, connected, skipped, problem } = useStore(tail.view)
  const isFollowing = useStore(shown) && !paused
  const [attempts, setAttempts] = useState(0)

  useLayoutEffect(() => {
    const leaving = new AbortController()
    tail.update({ connected: false })
    if (isFollowing) void tail.follow(leaving.signal)
    return () => leaving.abort()
  }, [isFollowing, filter.types, attempts])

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
    <${Heading} title="Live events" detail=${`The latest ${ROWS_KEPT} that match, newest first`}>
      Live events <span role="status"><${Badge} tone=${tone} label=${label} /></span>
    <//>
    <section class="panel tail" aria-label="Events">
      <header>
        <input
          type="search"
          aria-label="Filter by principal, handle or detail"
          placeholder="Filter by principal, handle or detail"
          value=${filter.text}
          onInput=${(/** @type {Input} */ { target }) => tail.narrow({ text: target.value })}
        />
        <select aria-label="Type of event" value=${filter.types} onChange=${(/** @type {Input} */ { target }) => tail.narrow({ types: target.value })}>
          ${CHOICES.map(([value, name]) => html`<option value=${value}>${name}</option>`)}
        </select>
        <div class="actions">
          <span class="muted">${counted(rows.length, 'event')}</span>
          <button onClick=${() => tail.clear()}>Clear</button>
          <button onClick=${() => tail.update({ paused: !paused })}>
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
        rows.length > 0
          ? html`<${Table} rows=${rows} columns=${COLUMNS} keyOf=${(/** @type {Row} */ row) => row.eventId} />`
          : html`<${Quiet} ...${tail.view.value} />`
      }
    </section>
  `
}

/** @param {Tail['view']['value']} view */
function Quiet({ paused, problem, filter }) {
  if (paused)
    return html`<${Notice} icon="pause" title="Paused">Resume to catch up on what has happened since.<//>`
  if (problem) return html`<${Trouble} problem=${problem} what="live events" />`
  return filter.text || filter.types
    ? html`<${Notice} icon="search" title="Nothing matches yet">Wait for an event that does, or widen the filter.<//>`
    : html`<${Notice} icon="pulse" title="Waiting for events">Use your application, and each change to a session appears here.<//>`
}
