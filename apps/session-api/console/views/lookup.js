import { useLayoutEffect } from 'preact/hooks'
import { ask } from '../data/api.js'
import { couldHoldId, go, links, route } from '../data/route.js'
import { useStore } from '../data/store.js'
import { useLoad } from '../data/use-load.js'
import { visible } from '../ui/format.js'
import { html } from '../ui/html.js'
import { Principal } from '../ui/labels.js'
import { noMatch } from '../ui/no-match.js'
import { Loaded, Notice } from '../ui/notice.js'
import { Heading } from '../ui/panel.js'

/** @import { Stats } from '#contract' */

const NO_MATCH =
  'No session that this key can see has this id, handle or principal, in the same case and spelling. A ticket cannot be looked up.'

/**
 * Leads from a search, or from a link with only the first digits of a handle, to what the node finds for it. A text
 * that could hold an id enters the address only once the node has found it to be a handle or a principal.
 * @param {{ text: string, isSearch?: boolean, stats?: Stats }} props
 */
export function Lookup({ text, isSearch = false, stats }) {
  const load = useLoad(
    async (signal) => {
      /** @type {{ handles: string[], isPrincipal: boolean | null }} */
      const { handles, isPrincipal } = await ask(
        'console/search',
        {},
        { method: 'POST', body: { text }, signal },
      )
      const mayBePrincipal = !couldHoldId(text) && (isPrincipal === null || handles.length === 0)
      return { handles, isPrincipal: isSearch && (isPrincipal || mayBePrincipal) }
    },
    // The same search may be made again.
    [useStore(route)],
  )

  const { handles = [], isPrincipal } = load.data ?? {}
  const ways = [
    ...handles.map((handle) => links.session(handle)),
    ...(isPrincipal ? [links.sessions(text)] : []),
  ]
  const isLinkable = isSearch && ways.length > 1 && !couldHoldId(text)
  const link = ways.length === 1 ? ways[0] : isLinkable && links.search(text)
  useLayoutEffect(() => void (link && link !== location.hash && go(link, { replace: true })), [link])

  const choices = html`
    <ul class="matches">
      ${isPrincipal && html`<li>The principal <${Principal} principal=${text} /></li>`}
      ${handles.map((handle) => html`<li>The session <a class="mono" href=${links.session(handle)}>${handle}</a></li>`)}
    </ul>
  `
  const nothing = isSearch
    ? html`<${Notice} icon="search" title="Nothing matches">${noMatch(stats, NO_MATCH)}<//>`
    : html`
    <${Notice} icon="search" title="This link leads nowhere">
      It has been cut short, and no session that this key can see has a handle that starts with these digits.
    <//>
  `
  return html`
    <${Heading} title=${isLinkable ? `Matches for ${visible(text)}` : 'Matches'} />
    <div class="panel">
      <${Loaded} load=${load} what="the matches">${() => (ways.length > 0 ? choices : nothing)}<//>
    </div>
  `
}
