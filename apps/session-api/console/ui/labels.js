import { links } from '../data/route.js'
import { kindOf } from './describe.js'
import { relative, visible } from './format.js'
import { html } from './html.js'

/** @import { InspectedSession, SessionEvent } from '#contract' */

/**
 * A name that came from a session. `bdi` keeps right-to-left text from moving what is around it.
 * @param {{ text: string }} props
 */
export function Text({ text }) {
  return html`<bdi>${visible(text)}</bdi>`
}

/** @param {{ principal: string | null, issuer?: string }} props */
export function Principal({ principal, issuer }) {
  if (principal === null) return html`<span class="muted anonymous">anonymous</span>`
  return html`<a class="plain" href=${links.sessions(principal, issuer)}><${Text} text=${principal} /></a>`
}

/**
 * The style sheet cuts it short, so that the browser can still find and copy all of it.
 * @param {{ handle: string, event?: string }} props
 */
export function Handle({ handle, event }) {
  return html`<a class="mono short" href=${links.session(handle, { event })} title=${handle}>${handle}</a>`
}

/** @param {{ time: string | null }} props */
export function Relative({ time }) {
  return time === null ? 'never' : html`<time datetime=${time} title=${time}>${relative(time)}</time>`
}

/** @param {{ tone: string, label: string }} props */
export function Badge({ tone, label }) {
  return html`<span class="badge" data-tone=${tone}>${label}</span>`
}

/** Stands in for the value of a secret attribute or note. */
export function SecretBadge() {
  return html`<span title="Only the holder of the session's id can read it"><${Badge} tone="quiet" label="Secret" /></span>`
}

/** @param {{ event: SessionEvent }} props */
export function EventBadge({ event }) {
  return html`<${Badge} ...${kindOf(event)} />`
}

/** @param {{ session: InspectedSession }} props */
export function LiveBadge({ session }) {
  if (session.unreadable) return html`<${Badge} tone="danger" label="Unreadable" />`
  if (session.passivated) return html`<${Badge} tone="quiet" label="Passivated" />`
  return html`<${Badge} tone="created" label="Live" />`
}
