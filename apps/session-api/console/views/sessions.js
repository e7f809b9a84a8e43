import { useState } from 'preact/hooks'
import { ask } from '../data/api.js'
import { useLoad } from '../data/use-load.js'
import { usePages } from '../data/use-pages.js'
import { figure, visible } from '../ui/format.js'
import { html } from '../ui/html.js'
import { Handle, LiveBadge, Principal, Relative, Text } from '../ui/labels.js'
import { Loaded, Notice } from '../ui/notice.js'
import { Heading, Pager, Panel, Table } from '../ui/panel.js'
import { RevokeButton } from '../ui/revoke.js'
import { EndedSessions } from './ended-sessions.js'

/** @import { InspectedSession, SessionPage } from '#contract' */

const PAGE_ROWS = 25

/**
 * All live sessions, or one principal's live and ended ones.
 * @param {{ principal?: string }} props
 */
export function Sessions({ principal }) {
  const [revocations, setRevocations] = useState(0)
  const onDone = () => setRevocations((count) => count + 1)
  const pages = usePages(
    (after, signal) => askPage(principal, after, signal),
    [revocations],
    () => true,
  )
  const total = useLoad(
    (signal) => askCount(principal, signal),
    [revocations],
    () => 3000,
  ).data

  /** @type {[string, string, (session: InspectedSession) => unknown][]} */
  const columns = [
    ['Handle', 'lead handle', ({ handle }) => html`<${Handle} handle=${handle} />`],
    ['Principal', 'wide', ({ principal }) => html`<${Principal} principal=${principal} />`],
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
          detail="Principal"
          actions=${Boolean(total) && html`<${RevokeButton} principal=${principal} onDone=${onDone}>Revoke all sessions<//>`}
        >
          <${Text} text=${principal} />
        <//>
      `
    }
    <${Panel} title="Live sessions" detail=${total ? figure(total) : undefined} actions=${html`<${Pager} pages=${pages} />`}>
      <${Loaded} load=${pages} what="live sessions">
        ${(/** @type {{ rows: InspectedSession[] }} */ { rows }) =>
          rows.length > 0
            ? html`<${Table} rows=${rows} columns=${columns} keyOf=${(/** @type {InspectedSession} */ row) => row.handle} />`
            : html`<${Notice} icon="search" title="No live sessions">${adviceFor(principal, pages.number)}<//>`}
      <//>
    <//>
    ${principal !== undefined && html`<${EndedSessions} principal=${principal} revocations=${revocations} />`}
  `
}

/** @type {(principal: string | undefined, page: number) => unknown} */
const adviceFor = (principal, page) => {
  if (page > 1) return 'Those that were on this page have ended. Go back a page.'
  if (principal !== undefined)
    return 'A search matches a whole principal, in the same case, or all 32 digits of a handle.'
  return html`They appear here once an application creates one, or you do with <code>POST /v1/sessions</code>.`
}

/**
 * @param {string | undefined} principal
 * @param {string | undefined} after
 * @param {AbortSignal} signal
 */
async function askPage(principal, after, signal) {
  const query = { principal, after, limit: PAGE_ROWS, withAttributes: false }
  /** @type {SessionPage} */
  const { sessions, next } = await ask('sessions', query, { signal })
  return { rows: sessions, next }
}

/**
 * @param {string | undefined} principal
 * @param {AbortSignal} signal
 */
async function askCount(principal, signal) {
  /** @type {{ count: number }} */
  const { count } = await ask('sessions/count', { principal }, { signal })
  return count
}
