import { forgetKey } from '../data/api.js'
import { visible } from './format.js'
import { html } from './html.js'
import { Icon } from './icon.js'

/** @import { ComponentChildren } from 'preact' */
/** @import { Problem } from '../data/problem.js' */
/** @import { Load } from '../data/use-load.js' */

/**
 * Stands where content would be, and says what to do.
 * @param {{ icon: string, title: string, action?: ComponentChildren, role?: string, children: ComponentChildren }} props
 */
export function Notice({ icon, title, action, role = 'status', children }) {
  return html`
    <div class="notice" role=${role}>
      <span class="emblem"><${Icon} name=${icon} /></span>
      <strong>${title}</strong>
      <p>${children}</p>
      ${action}
    </div>
  `
}

/**
 * The content once it has come, and until then why it has not.
 * @template T
 * @param {{ load: Load<T>, what: string, children: (data: T) => ComponentChildren }} props
 */
export function Loaded({ load: { data, earlier, problem, reload }, what, children }) {
  if (problem && data === undefined)
    return html`<${Trouble} problem=${problem} what=${what} retry=${reload} />`
  // What was there stays until the next answer replaces it, so that neither the layout nor the focus jumps.
  const shown = data === undefined ? earlier : data
  if (shown === undefined) return html`<div class="notice loading" role="status">Loading ${what}…</div>`
  return html`
    ${
      problem &&
      problem.code !== 'UNREACHABLE' &&
      html`
      <p class="strip" role="status">This may be out of date: ${visible(problem.message)}. Trying again.</p>
    `
    }
    <div class="loaded" aria-busy=${data === undefined}>${children(shown)}</div>
  `
}

/** @param {{ problem: Problem, what: string, retry?: () => void }} props */
export function Trouble({ problem, what, retry }) {
  if (problem.missingScope) {
    const action = html`<button onClick=${forgetKey}>Use another key</button>`
    return html`
      <${Notice} icon="lock" title=${`This key lacks the scope “${problem.missingScope}”`} action=${action}>
        Add <code>${problem.missingScope}</code> to the key’s scopes in the node’s settings to see ${what}.
      <//>
    `
  }
  if (problem.auditIsOff) {
    return html`
      <${Notice} icon="clock" title="This node keeps no history">
        It runs with <code>audit: false</code>. Open the console of another node to see ${what}.
      <//>
    `
  }
  const { way } = problem
  const action = way
    ? html`<a href=${way.href}>${way.label}</a>`
    : retry && html`<button onClick=${retry}>Try again</button>`
  return html`
    <${Notice} icon="alert" role="alert" title=${`Could not load ${what}`} action=${action}>
      ${explain(problem)}${problem.passing && ' The console keeps trying.'}
    <//>
  `
}

/** @param {Problem} problem */
export function explain({ code, message, missingScope }) {
  if (missingScope) return `This key lacks the scope “${missingScope}”. Use a key that has it.`
  if (code === 'BROKEN_LINK') return message
  if (code === 'UNREACHABLE') return `The node is out of reach: ${message}. Check that it is running.`
  return `The node says: ${visible(message)}.`
}
