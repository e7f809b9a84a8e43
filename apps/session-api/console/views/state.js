import { useLayoutEffect, useRef } from 'preact/hooks'
import { now, useMay } from '../data/api.js'
import { DEVICE_NOTE, deviceIn } from '../data/device.js'
import { issuerOf } from '../data/issuers.js'
import { timeOf } from '../data/latest.js'
import { askPast, withDate } from '../data/moment.js'
import { go, links } from '../data/route.js'
import { useLoad } from '../data/use-load.js'
import { clip, dateAndTime, timeout, visible } from '../ui/format.js'
import { html } from '../ui/html.js'
import { Principal, Relative, SecretBadge, Text } from '../ui/labels.js'
import { Loaded, Notice } from '../ui/notice.js'
import { Panel } from '../ui/panel.js'
import { Value } from '../ui/value.js'

/** @import { Attributes, InspectedSession } from '#contract' */
/** @import { Latest } from '../data/latest.js' */
/** @import { Past } from '../data/moment.js' */
/** @import { Moment } from '../data/route.js' */
/** @import { Load } from '../data/use-load.js' */

/**
 * What the session held at the chosen moment.
 * @param {{ handle: string, moment: Moment, latest: Load<Latest> }} props
 */
export function State({ handle, moment: { event, at }, latest }) {
  const isPast = Boolean(event ?? at)
  const end = latest.data?.end
  const past = useLoad(
    async (signal) => (isPast ? askPast(handle, { event, at }, latest.data, signal) : undefined),
    [event, at, end?.eventId],
    (found) => Boolean(found?.mayChange) && 3000,
  )
  const load = isPast ? { ...past, earlier: past.earlier ?? latest.data } : latest
  const isAbsent = (past.data ?? past.earlier)?.absence
  const title = isPast ? (isAbsent ? 'No state' : 'Past state') : end ? 'Final state' : 'Current state'
  const version = load.data?.session?.version
  const detail = [version !== undefined && `Version ${version}`, !event && at && visible(clip(at, 40))]
    .filter(Boolean)
    .join(' · ')
  const back =
    isPast &&
    html`<a href=${links.here({ event: undefined, at: undefined })}>Back to ${end ? 'the end' : 'now'}</a>`
  const mayRecall = useMay('audit')

  return html`
    <${Panel} title=${title} kind=${isPast ? 'state past' : 'state'} detail=${detail} actions=${back}>
      <${Loaded} load=${load} what=${isPast ? 'past states' : 'the state'}>
        ${(/** @type {Past} */ { session, absence }) =>
          session?.erased
            ? html`<${Notice} icon="clock" title="Erased">Its principal, attributes and notes are gone.<//>`
            : session
              ? html`<${Contents} session=${session} isNow=${!isPast && !end} />`
              : html`<${Notice} icon="clock" title=${absence?.title ?? 'No state is kept'}>${absence?.advice ?? 'It is older than the history.'}<//>`}
      <//>
      ${mayRecall && html`<${TimeForm} at=${at} endedAt=${end && timeOf(end)} />`}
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
  const device = deviceIn(session.notes[DEVICE_NOTE])
  const notes = Object.fromEntries(
    Object.entries(session.notes).filter(([name]) => !device || name !== DEVICE_NOTE),
  )
  const facts = [
    ['Principal', html`<${Principal} principal=${session.principal} issuer=${issuerOf(session)} />`],
    ['Auth type', html`<${Text} text=${session.authType ?? '–'} />`],
    session.authenticatedAt && ['Logged in', when(session.authenticatedAt)],
    device?.userAgent && ['Browser', html`<${Text} text=${device.userAgent} />`],
    device?.address && ['Address', html`<${Text} text=${device.address} />`],
    ['Created', when(session.createdAt)],
    ['Accessed', when(session.accessedAt)],
    [isNow ? 'Expires' : 'Deadline', when(session.expiresAt)],
    [
      'Timeouts',
      `idle ${timeout(session.maxInactiveSeconds)}, lifetime ${timeout(session.maxLifetimeSeconds ?? 0)}`,
    ],
  ].filter(Array.isArray)
  const hasNotes = Object.keys(notes).length > 0 || session.secretNotes
  return html`
    <${Values} title="Attributes" values=${session.attributes} secrets=${session.secretAttributes} />
    ${hasNotes && html`<${Values} title="Notes" values=${notes} secrets=${session.secretNotes} />`}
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
 * A text field, so that a time can be pasted from a log or from this page.
 * @param {{ at?: string, endedAt?: string }} props
 */
function TimeForm({ at = '', endedAt }) {
  const input = useRef(/** @type {HTMLInputElement | null} */ (null))
  useLayoutEffect(() => void (input.current && (input.current.value = at)), [at])

  /** @param {SubmitEvent} submit */
  function show(submit) {
    submit.preventDefault()
    const text = input.current?.value.trim() ?? ''
    // Some hours past the end, so that a time just after it is not taken for one on the day before.
    const until = (endedAt ? Date.parse(endedAt) : now()) + 3 * 3_600_000
    go(links.here({ event: undefined, at: withDate(text, until) }))
  }
  return html`
    <form class="time-form" onSubmit=${show}>
      <label for="at">State at (UTC)</label>
      <input ref=${input} id="at" name="at" required maxlength="40" placeholder="YYYY-MM-DD hh:mm:ss" autocomplete="off" />
      <button>Show</button>
    </form>
  `
}
