import { useState } from 'preact/hooks'
import { ask, useMay } from '../data/api.js'
import { DEVICE_NOTE, deviceIn } from '../data/device.js'
import { issuerOf } from '../data/issuers.js'
import { go, links, useParameters } from '../data/route.js'
import { useLoad } from '../data/use-load.js'
import { firstPage, usePages } from '../data/use-pages.js'
import { figure, visible } from '../ui/format.js'
import { html } from '../ui/html.js'
import { Handle, LiveBadge, Principal, Relative, Text } from '../ui/labels.js'
import { noLiveMatch } from '../ui/no-match.js'
import { Loaded, Notice } from '../ui/notice.js'
import { Heading, Pager, Panel, Table } from '../ui/panel.js'
import { RevokeButton } from '../ui/revoke.js'
import { EndedSessions } from './ended-sessions.js'
import { isFiltering, SessionFilter } from './session-filter.js'

/** @import { InspectedSession, SessionPage, Stats } from '#contract' */
/** @import { Query } from '../data/api.js' */
/** @import { Filter } from '../data/route.js' */

const PAGE_ROWS = 25

/**
 * All live sessions, or one principal's live and ended ones. An issuer leaves other providers' users out of the
 * live ones, and out of a revocation or an erasure.
 * @param {{ principal?: string, issuer?: string, stats?: Stats }} props
 */
export function Sessions({ principal, issuer, stats }) {
  const { attribute, value, idleSeconds } = useParameters()
  const filter = { attribute, value, idleSeconds }
  const mayList = useMay('admin')
  const [revocations, setRevocations] = useState(0)
  const onDone = () => setRevocations((count) => count + 1)
  const [repeats, setRepeats] = useState(0)
  const selection = { principal, issuer, ...filter }
  const revision = revocations + repeats
  const isFiltered = isFiltering(filter)
  // A filter makes the nodes read every session, so it is asked again only when the user says so.
  const pages = usePages({
    selection: [selection],
    askPage: (after, signal) => askPage(selection, after, signal),
    mayChange: () => !isFiltered,
    revision,
  })
  const total = useLoad(
    (signal) =>
      isFiltered ? askCount(selection, signal).catch(() => undefined) : askCount(selection, signal),
    [attribute, value, idleSeconds, revision],
    () => !isFiltered && 3000,
  ).data

  /** @param {Filter} wanted */
  function applyFilter({ attribute, value, idleSeconds }) {
    go(links.here({ attribute, value, idleSeconds, ...firstPage() }))
    setRepeats(repeats + 1)
  }

  /** @type {[string, string, (session: InspectedSession) => unknown][]} */
  const columns = [
    ['Handle', 'lead handle', ({ handle }) => html`<${Handle} handle=${handle} />`],
    principal === undefined
      ? ['Principal', 'wide whole', ({ principal }) => html`<${Principal} principal=${principal} />`]
      : [
          'Device',
          'wide whole',
          (session) => html`<${Device} session=${session} /><${Provider} session=${session} />`,
        ],
    ['State', 'end', (session) => html`<${LiveBadge} session=${session} />`],
    ['Auth type', 'optional', ({ authType }) => html`<${Text} text=${authType ?? '–'} />`],
    ['Created', 'number optional', ({ createdAt }) => html`<${Relative} time=${createdAt} />`],
    ['Accessed', 'number labelled', ({ accessedAt }) => html`<${Relative} time=${accessedAt} />`],
    ['Expires', 'number labelled', ({ expiresAt }) => html`<${Relative} time=${expiresAt} />`],
    [
      'Actions',
      'action',
      ({ handle, principal }) => html`
      <${RevokeButton} kind="subtle" label=${`Revoke ${handle.slice(0, 12)}`} ...${{ handle, principal, onDone }}>Revoke<//>
    `,
    ],
  ]

  return html`
    ${
      principal === undefined
        ? html`<${Heading} title="Sessions" detail="Search for a principal to see its ended sessions too" />`
        : html`
        <${Heading}
          title=${visible(principal)}
          detail=${issuer ? html`<span>Principal from <${Text} text=${issuer} /></span> <a href=${links.sessions(principal)}>Show every provider’s</a>` : 'Principal'}
          actions=${html`
            ${Boolean(total) && !isFiltered && html`<${RevokeButton} ...${{ principal, issuer, onDone }}>Revoke all sessions<//>`}
            ${!isFiltered && html`<${RevokeButton} action="erase" ...${{ principal, issuer, onDone }}>Erase<//>`}
          `}
        >
          <${Text} text=${principal} />
        <//>
      `
    }
    <${Panel} title="Live sessions" detail=${total ? `${figure(total)}${isFiltered ? ' matching' : ''}` : undefined} actions=${html`<${Pager} pages=${pages} />`}>
      ${mayList && html`<${SessionFilter} filter=${filter} onApply=${applyFilter} />`}
      <${Loaded} load=${pages} what="live sessions">
        ${(/** @type {{ rows: InspectedSession[] }} */ { rows }) =>
          rows.length > 0
            ? html`<${Table} rows=${rows} columns=${columns} keyOf=${(/** @type {InspectedSession} */ row) => row.handle} />`
            : html`<${Notice} icon="search" title=${isFiltered ? 'No live session matches' : 'No live sessions'}>${adviceFor(selection, isFiltered, pages.number, stats)}<//>`}
      <//>
    <//>
    ${principal !== undefined && html`<${EndedSessions} principal=${principal} detail=${issuer && 'Of every provider'} revocations=${revocations} />`}
  `
}

/** @param {{ session: InspectedSession }} props */
function Device({ session }) {
  const { userAgent, address } = deviceIn(session.notes[DEVICE_NOTE]) ?? {}
  if (!userAgent && !address) return html`<span class="muted">No device recorded</span>`
  return html`
    ${address && html`<div class="mono"><${Text} text=${address} /></div>`}
    ${userAgent && html`<div class="muted browser"><${Text} text=${userAgent} /></div>`}
  `
}

/** @param {{ session: InspectedSession }} props */
function Provider({ session }) {
  const issuer = issuerOf(session)
  if (!issuer || session.principal === null) return null
  return html`<div class="muted">From <a href=${links.sessions(session.principal, issuer)}><${Text} text=${issuer} /></a></div>`
}

/** @type {(user: { principal?: string, issuer?: string }, isFiltered: boolean, page: number, stats?: Stats) => unknown} */
const adviceFor = ({ principal, issuer }, isFiltered, page, stats) => {
  if (page > 1) return 'Those that were on this page have ended. Go back a page.'
  if (isFiltered)
    return html`A filter matches an attribute’s whole value. <code>42</code> is a number, and <code>"42"</code> is text.`
  if (principal !== undefined)
    return `${noLiveMatch(stats, issuer)} To find a handle, give at least its first 8 digits.`
  return html`They appear here once an application creates one, or you do with <code>POST /v1/sessions</code>.`
}

/**
 * @param {Query} selection
 * @param {string | undefined} after
 * @param {AbortSignal} signal
 */
async function askPage(selection, after, signal) {
  // Only a principal's list shows devices, which come with the values.
  const query = { ...selection, after, limit: PAGE_ROWS, withAttributes: selection.principal !== undefined }
  /** @type {SessionPage} */
  const { sessions, next } = await ask('sessions', query, { signal })
  return { rows: sessions, next }
}

/**
 * @param {Query} selection
 * @param {AbortSignal} signal
 */
async function askCount(selection, signal) {
  /** @type {{ count: number }} */
  const { count } = await ask('sessions/count', selection, { signal })
  return count
}
