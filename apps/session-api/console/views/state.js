import { askOrNull } from '../data/api.js'
import { links } from '../data/route.js'
import { useLoad } from '../data/use-load.js'
import { dateAndTime, timeout, visible } from '../ui/format.js'
import { html } from '../ui/html.js'
import { Principal, Relative, SecretBadge, Text } from '../ui/labels.js'
import { Loaded, Notice } from '../ui/notice.js'
import { Panel } from '../ui/panel.js'
import { Value } from '../ui/value.js'

/** @import { Attributes, InspectedSession } from '#contract' */
/** @import { Latest } from '../data/latest.js' */
/** @import { Moment } from '../data/route.js' */
/** @import { Load } from '../data/use-load.js' */

/**
 * What the session held at the chosen moment.
 * @param {{ handle: string, moment: Moment, latest: Load<Latest> }} props
 */
export function State({ handle, moment: { event, at }, latest }) {
  const isPast = Boolean(event ?? at)
  const past = useLoad(
    async (signal) =>
      isPast
        ? { session: await askOrNull(`sessions/${handle}`, { eventId: event, at }, { signal }) }
        : undefined,
    [event, at],
  )
  const load = isPast ? { ...past, earlier: past.earlier ?? latest.data } : latest
  const end = latest.data?.end
  const title = isPast ? 'Past state' : end ? 'Final state' : 'Current state'
  const version = load.data?.session?.version
  const detail = [version !== undefined && `Version ${version}`, at && visible(at)]
    .filter(Boolean)
    .join(' · ')
  const back = isPast && html`<a href=${links.session(handle)}>Back to ${end ? 'the end' : 'now'}</a>`

  return html`
    <${Panel} title=${title} kind=${isPast ? 'state past' : 'state'} detail=${detail} actions=${back}>
      <${Loaded} load=${load} what=${isPast ? 'past states' : 'the state'}>
        ${(/** @type {Latest} */ { session }) =>
          session?.erased
            ? html`<${Notice} icon="clock" title="Erased">Its principal, attributes and notes are gone.<//>`
            : session
              ? html`<${Contents} session=${session} isNow=${!isPast && !end} />`
              : html`
            <${Notice} icon="clock" title="The session was not live at that moment">
              Pick a moment in its history, or a time between its creation and its end.
            <//>
          `}
      <//>
      <${TimeForm} handle=${handle} />
    <//>
  `
}

/** @param {{ session: InspectedSession, isNow: boolean }} props */
function Contents({ session, isNow }) {
  /** @param {string | null} time */
  const when = (time) =>
    time === null
      ? 'never'
      : html`${dateAndTime(time)} ${isNow && html`<span class="muted"><${Relative} time=${time} /></span>`}`
  const facts = [
    ['Principal', html`<${Principal} principal=${session.principal} />`],
    ['Auth type', html`<${Text} text=${session.authType ?? '–'} />`],
    ['Created', when(session.createdAt)],
    ['Accessed', when(session.accessedAt)],
    [isNow ? 'Expires' : 'Deadline', when(session.expiresAt)],
    [
      'Timeouts',
      `idle ${timeout(session.maxInactiveSeconds)}, lifetime ${timeout(session.maxLifetimeSeconds ?? 0)}`,
    ],
  ]
  const hasNotes = Object.keys(session.notes).length > 0 || session.secretNotes
  return html`
    <${Values} title="Attributes" values=${session.attributes} secrets=${session.secretAttributes} />
    ${hasNotes && html`<${Values} title="Notes" values=${session.notes} secrets=${session.secretNotes} />`}
    <h3>Details</h3>
    <dl class="facts">${facts.map(([name, fact]) => html`<dt>${name}</dt><dd>${fact}</dd>`)}</dl>
  `
}

/** @param {{ title: string, values: Attributes, secrets?: string[] }} props */
function Values({ title, values, secrets = [] }) {
  const names = [...Object.keys(values), ...secrets].sort()
  return html`
    <h3>${title} <span class="muted">${names.length || 'none'}</span></h3>
    <dl class="facts entries">
      ${names.map(
        (name) => html`
        <dt key="name ${name}"><${Text} text=${name} /></dt>
        <dd key="value ${name}">${Object.hasOwn(values, name) ? html`<${Value} value=${values[name]} spread />` : html`<${SecretBadge} />`}</dd>
      `,
      )}
    </dl>
  `
}

/**
 * A text field, so that a time can be pasted from a log. The node names one that it cannot read.
 * @param {{ handle: string }} props
 */
function TimeForm({ handle }) {
  /** @param {SubmitEvent & { target: HTMLFormElement }} submit */
  function show(submit) {
    submit.preventDefault()
    const text = String(new FormData(submit.target).get('at')).trim()
    const [, day, minute, second = ':00', zone = 'Z'] =
      /^(\S{10})[ T](\d\d:\d\d)(:[\d.]+)? ?(?:UTC|(Z|[+-]\d\d:\d\d))?$/.exec(text) ?? []
    location.hash = links.session(handle, { at: day ? `${day}T${minute}${second}${zone}` : text })
  }
  return html`
    <form class="time-form" onSubmit=${show}>
      <label for="at">State at (UTC)</label>
      <input id="at" name="at" required maxlength="40" placeholder="YYYY-MM-DD hh:mm:ss" autocomplete="off" />
      <button>Show</button>
    </form>
  `
}
