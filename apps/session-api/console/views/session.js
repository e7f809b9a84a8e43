import { useErasures } from '../data/erasures.js'
import { issuerOf } from '../data/issuers.js'
import { askLatest, timeOf } from '../data/latest.js'
import { links } from '../data/route.js'
import { useLoad } from '../data/use-load.js'
import { CopyLink } from '../ui/copy.js'
import { causeOf } from '../ui/describe.js'
import { dateAndTime } from '../ui/format.js'
import { html } from '../ui/html.js'
import { EventBadge, LiveBadge, Principal } from '../ui/labels.js'
import { Loaded, Notice, Trouble } from '../ui/notice.js'
import { Heading } from '../ui/panel.js'
import { RevokeButton } from '../ui/revoke.js'
import { State } from './state.js'
import { Timeline } from './timeline.js'

/** @import { Latest } from '../data/latest.js' */
/** @import { Moment } from '../data/route.js' */

/**
 * What has ended is loaded only once, so an erasure starts the page anew.
 * @param {{ handle: string, moment: Moment }} props
 */
export function Session(props) {
  return html`<${SessionPage} key=${useErasures(props.handle)} ...${props} />`
}

/** @param {{ handle: string, moment: Moment }} props */
function SessionPage({ handle, moment }) {
  const latest = useLoad(
    (signal) => askLatest(handle, signal),
    [],
    ({ end }) => !end && 3000,
  )
  const { session, end, blind } = latest.data ?? {}
  // The history is worth reading even when this node cannot decode the session's values.
  const isKnown = session || end || latest.problem?.code === 'SESSION_UNREADABLE'

  const detail = html`
    <span class="mono">${handle}</span>
    ${end && html`<span>${causeOf(end)}, at ${dateAndTime(timeOf(end))} UTC</span>`}
  `
  const actions =
    isKnown &&
    html`
    <${CopyLink} />
    ${
      session &&
      !end &&
      html`
      <${RevokeButton} handle=${handle} principal=${session.principal} onDone=${latest.reload}>Revoke<//>
    `
    }
    ${
      !end?.erased &&
      html`
      <${RevokeButton} action="erase" handle=${handle} principal=${session?.principal ?? null} onDone=${latest.reload}>Erase<//>
    `
    }
  `
  return html`
    <${Heading} title=${`Session ${handle.slice(0, 12)}`} detail=${detail} actions=${actions}>
      <span>${end?.erased ? 'Erased session' : 'Session'}${session && !end?.erased && html` <span class="muted">of</span> <${Principal} principal=${session.principal} issuer=${issuerOf(session)} />`}</span>
      ${end ? html`<${EventBadge} event=${end} />` : session && html`<${LiveBadge} session=${session} />`}
    <//>
    ${
      isKnown
        ? html`
        <div class="split" key=${end?.erased ? 'erased' : 'whole'}>
          <${Timeline} handle=${handle} moment=${moment} end=${end} />
          <${State} handle=${handle} moment=${moment} latest=${latest} />
        </div>
      `
        : html`
        <div class="panel">
          <${Loaded} load=${latest} what="this session">${() => html`<${Unknown} handle=${handle} blind=${blind} />`}<//>
        </div>
      `
    }
  `
}

/** @param {{ handle: string, blind: Latest['blind'] }} props */
function Unknown({ handle, blind }) {
  const action = html`<a href=${links.sessions(handle)}>Search for it as a principal</a>`
  return html`
    <${Notice} icon="search" title=${`No ${blind ? 'live ' : ''}session has this handle`} action=${action}>
      ${
        blind
          ? 'It may have ended, or belong to another application.'
          : 'It may belong to another application, or have ended before the oldest history that is kept.'
      }
    <//>
    ${blind && html`<${Trouble} problem=${blind} what="ended sessions" />`}
  `
}
