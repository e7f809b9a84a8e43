import { useLayoutEffect } from 'preact/hooks'
import { ask, useMay } from '../data/api.js'
import { Problem } from '../data/problem.js'
import { go, links } from '../data/route.js'
import { useLoad } from '../data/use-load.js'
import { html } from '../ui/html.js'
import { Principal } from '../ui/labels.js'
import { Loaded, Notice } from '../ui/notice.js'
import { Heading } from '../ui/panel.js'

/** @import { HistoryPage, SessionPage } from '#contract' */
/** @import { Query } from '../data/api.js' */

/**
 * Leads from the first digits of a handle to its session, live or ended. In a search they may also be a principal,
 * since many applications name their users by numbers.
 * @param {{ text: string, isSearch?: boolean }} props
 */
export function Lookup({ text, isSearch = false }) {
  const mayList = useMay('admin')
  const load = useLoad(async (signal) => {
    const handles = await askHandles({ handlePrefix: text.toLowerCase() }, 100, mayList, signal)
    if (!isSearch || handles.length === 0) return { handles, isPrincipal: isSearch }
    // A principal's sessions span all partitions. While one is out of reach, the name is offered as well.
    const owned = await askHandles({ principal: text }, 1, mayList, signal).catch(() => undefined)
    return { handles, isPrincipal: owned?.length !== 0 }
  }, [])

  const { handles = [], isPrincipal } = load.data ?? {}
  const ways = [
    ...handles.map((handle) => links.session(handle)),
    ...(isPrincipal ? [links.sessions(text)] : []),
  ]
  const only = ways.length === 1 ? ways[0] : undefined
  useLayoutEffect(() => void (only && go(only, { replace: true })), [only])

  const choices = html`
    <ul class="matches">
      ${isPrincipal && html`<li>The principal <${Principal} principal=${text} /></li>`}
      ${handles.map((handle) => html`<li>The session <a class="mono" href=${links.session(handle)}>${handle}</a></li>`)}
    </ul>
  `
  const nothing = html`
    <${Notice} icon="search" title="This link leads nowhere">
      It has been cut short, and no session that this key can see has a handle that starts with these digits.
    <//>
  `
  return html`
    <${Heading} title=${`Matches for ${text}`} />
    <div class="panel">
      <${Loaded} load=${load} what="the matches">${() => (ways.length > 0 ? choices : nothing)}<//>
    </div>
  `
}

/**
 * Looks among the live sessions and in the history, as far as the key and the node allow.
 * @param {Query} selection
 * @param {number} limit
 * @param {boolean} mayList
 * @param {AbortSignal} signal
 */
async function askHandles(selection, limit, mayList, signal) {
  /** @type {[SessionPage | undefined, HistoryPage | undefined]} */
  const [live, past] = await Promise.all([
    mayList ? ask('sessions', { ...selection, limit, withAttributes: false }, { signal }) : undefined,
    ask(
      'history',
      { ...selection, limit, type: 'created,principalChanged,invalidated,expired' },
      { signal },
    ).catch((error) => {
      const { missingScope, auditIsOff } = Problem.of(error)
      if (!mayList || !(missingScope || auditIsOff)) throw error
    }),
  ])
  return [...new Set([...(live?.sessions ?? []), ...(past?.events ?? [])].map(({ handle }) => handle))]
}
