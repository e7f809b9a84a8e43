import { useState } from 'preact/hooks'
import { ask } from '../data/api.js'
import { usePages } from '../data/use-pages.js'
import { counted, duration, visible } from '../ui/format.js'
import { html } from '../ui/html.js'
import { Badge, Text } from '../ui/labels.js'
import { Loaded, Notice } from '../ui/notice.js'
import { Pager, Panel, Table } from '../ui/panel.js'
import { GroupDialog } from './group-dialog.js'

/** @import { ConsumerGroup, GroupPage } from '#contract' */

const PAGE_ROWS = 25

export function Groups() {
  const [warnings, setWarnings] = useState(/** @type {string[]} */ ([]))
  const [picked, pick] = useState(/** @type {ConsumerGroup | null} */ (null))
  const pages = usePages({
    selection: ['groups'],
    async askPage(after, signal) {
      /** @type {GroupPage} */
      const page = await ask('groups', { after, limit: PAGE_ROWS }, { signal })
      setWarnings(page.warnings)
      return { rows: page.groups, next: page.next }
    },
    mayChange: () => true,
  })

  /** @type {[string, string, (group: ConsumerGroup) => unknown][]} */
  const columns = [
    ['Group', 'lead', ({ name }) => html`<span title=${name}><${Text} text=${name} /></span>`],
    ['State', 'end', (group) => html`<${Badge} ...${stateOf(group)} />`],
    [
      'Events of',
      'labelled',
      ({ application }) => html`<${Text} text=${application ?? 'all applications'} />`,
    ],
    ['Members', 'labelled number', ({ members }) => members],
    ['Lag', 'labelled number', ({ lag }) => counted(lag, 'record')],
    ['Time left', 'labelled number', ({ secondsLeft }) => (secondsLeft > 0 ? duration(secondsLeft) : 'none')],
    [
      'Actions',
      'action',
      (group) => html`
      <button class="subtle" aria-label=${`Change ${group.name}`} aria-haspopup="dialog" onClick=${() => pick(group)}>
        Change
      </button>
    `,
    ],
  ]

  return html`
    <${Panel} title="Consumer groups" kind="members" actions=${html`<${Pager} pages=${pages} />`}>
      ${warnings.map((warning) => html`<p class="strip" role="status">Some groups may be missing. ${visible(warning)}</p>`)}
      <${Loaded} load=${pages} what="the consumer groups">
        ${(/** @type {{ rows: ConsumerGroup[] }} */ { rows }) =>
          rows.length > 0
            ? html`<${Table} rows=${rows} columns=${columns} keyOf=${(/** @type {ConsumerGroup} */ { name }) => name} />`
            : html`
            <${Notice} icon="pulse" title="No consumer groups">
              Listeners that name a group, projections and relays appear here once they have run.
            <//>
          `}
      <//>
      ${picked && html`<${GroupDialog} group=${picked} onClose=${() => (pick(null), pages.reload())} />`}
    <//>
  `
}

/** @param {ConsumerGroup} group */
function stateOf({ members, secondsLeft }) {
  if (secondsLeft === 0) return { label: 'Out of time', tone: 'danger' }
  return members > 0 ? { label: 'Running', tone: 'created' } : { label: 'Stopped', tone: 'expired' }
}
