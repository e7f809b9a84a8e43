import { useEffect, useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks'
import { Activity, SAMPLE_MS } from '../data/activity.js'
import { access, describeKey, forgetKey, keyInUse, reachable } from '../data/api.js'
import { ERASURE_CHECK_MS } from '../data/erasures.js'
import { go, isHandle, isShortHandle, links, route } from '../data/route.js'
import { useStore } from '../data/store.js'
import { Tail } from '../data/tail.js'
import { useLoad } from '../data/use-load.js'
import { useArrival } from '../ui/arrival.js'
import { html } from '../ui/html.js'
import { Icon } from '../ui/icon.js'
import { Notice } from '../ui/notice.js'
import { Heading } from '../ui/panel.js'
import { revocation, RevokeDialog } from '../ui/revoke.js'
import { Events } from './events.js'
import { Lookup } from './lookup.js'
import { Overview } from './overview.js'
import { Search } from './search.js'
import { Session } from './session.js'
import { Sessions } from './sessions.js'

/** A node reloads its keys while it runs, so a key's scopes can change. */
const KEY_CHECK_MS = 5000

/** The frame around every view. It owns the chart's samples and the tail, so that both outlast a visit elsewhere. */
export function Shell() {
  const { view, handle, parameters, entry } = useStore(route)
  // What was searched for, by the entry of the tab's history, since the address may not hold it.
  const [searches, setSearches] = useState(/** @type {Record<number, string>} */ ({}))
  const { principal, event, at, text = searches[entry] ?? '' } = parameters
  const issuer = principal && parameters.issuer
  const [activity, tail] = useMemo(() => /** @type {const} */ ([new Activity(), new Tail()]), [])
  const sample = useLoad(
    (signal) => activity.sample(signal),
    [],
    () => SAMPLE_MS,
  )
  useLoad(
    (signal) => tail.checkErasures(signal),
    [],
    () => ERASURE_CHECK_MS,
  )
  useLoad(describeKey, [], () => KEY_CHECK_MS)
  const application = useStore(keyInUse)?.application
  const isReachable = useStore(reachable)

  const main = useRef(/** @type {HTMLElement | null} */ (null))
  const place = JSON.stringify([view, handle, principal, issuer, view === 'search' && text])
  useArrival(main, place)
  useLayoutEffect(() => revocation.set(null), [place])

  // The tail keeps its rows during a visit elsewhere, so its tab leads back to the same filter.
  const eventsLink = useRef(links.events())
  if (view === 'events') eventsLink.current = links.events(parameters)
  const tabs = [
    { name: '', label: 'Overview', href: links.overview },
    { name: 'sessions', label: 'Sessions', href: links.sessions() },
    { name: 'events', label: 'Live events', href: eventsLink.current },
  ]

  /** @param {string} text */
  function search(text) {
    go(text ? links.search() : links.sessions())
    setSearches({ ...searches, [route.value.entry]: text })
  }

  function content() {
    if (view === '') return html`<${Overview} sample=${sample} activity=${activity} />`
    if (view === 'events') return html`<${Events} tail=${tail} />`
    if (view === 'sessions' && !handle)
      return html`<${Sessions} key=${place} principal=${principal} issuer=${issuer} stats=${sample.data?.stats} />`
    if (view === 'search' && text)
      return html`<${Lookup} key=${place} text=${text} stats=${sample.data?.stats} isSearch />`
    if (view === 'search') return html`<${ForgottenSearch} />`
    if (view === 'sessions' && isShortHandle(handle)) return html`<${Lookup} key=${place} text=${handle} />`
    if (view !== 'sessions' || !isHandle(handle)) return html`<${Nowhere} />`
    return html`<${Session} key=${place} handle=${handle} moment=${{ event, at }} />`
  }

  return html`
    <button class="skip" onClick=${() => main.current?.focus()}>Skip to content</button>
    <header class="bar">
      <div class="brand">
        <img src="console/icon.svg" alt="" />Sojourn
        <span class="application" title="Application">${application}</span>
      </div>
      <nav aria-label="Views">
        ${tabs.map(
          ({ name, label, href }) => html`
          <a href=${href} aria-current=${name === view ? 'page' : undefined}>${label}</a>
        `,
        )}
      </nav>
      <${Search} principal=${principal} onSearch=${search} />
      ${
        access.value === 'keyed' &&
        html`
        <button class="forget" onClick=${forgetKey}><${Icon} name="lock" />Forget key</button>
      `
      }
    </header>
    ${
      !isReachable &&
      html`
      <p class="strip outage" role="alert">
        <strong>The node is not answering.</strong> What you see may be out of date. Reconnecting…
      </p>
    `
    }
    <main ref=${main} tabindex="-1">${content()}</main>
    <${Confirmations} />
  `
}

function Confirmations() {
  const request = useStore(revocation)
  const [message, setMessage] = useState({ text: '' })
  useEffect(() => () => revocation.set(null), [])
  useEffect(() => {
    const timer = message.text ? setTimeout(() => setMessage({ text: '' }), 8000) : undefined
    return () => clearTimeout(timer)
  }, [message])

  return html`
    ${
      request &&
      html`
      <${RevokeDialog} request=${request} announce=${(/** @type {string} */ text) => setMessage({ text })} />
    `
    }
    <div role="status">${message.text && html`<p class="toast">${message.text}</p>`}</div>
  `
}

function ForgottenSearch() {
  return html`
    <${Heading} title="Matches" />
    <div class="panel">
      <${Notice} icon="search" title="Search again">
        The text of this search was kept out of the address, since it could have been a session’s id.
      <//>
    </div>
  `
}

function Nowhere() {
  return html`
    <${Heading} title="Not found" />
    <div class="panel">
      <${Notice} icon="search" title="This link leads nowhere">
        It may have been cut short: a session’s handle is 32 hexadecimal digits. Try the search above.
      <//>
    </div>
  `
}
