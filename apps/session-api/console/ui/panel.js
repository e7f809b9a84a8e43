import { useId, useLayoutEffect } from 'preact/hooks'
import { html } from './html.js'
import { Icon } from './icon.js'

/** @import { ComponentChildren } from 'preact' */
/** @import { Turning } from '../data/use-pages.js' */
/** @typedef {{ detail?: ComponentChildren, actions?: ComponentChildren, children?: ComponentChildren }} Parts */

/** @param {Parts & { title: string }} props `children` are the heading, where that is more than the title. */
export function Heading({ title, detail, actions, children }) {
  useLayoutEffect(() => void (document.title = `${title} · Sojourn`), [title])
  return html`
    <header class="heading">
      <div>
        <h1>${children ?? title}</h1>
        ${detail && html`<p class="muted">${detail}</p>`}
      </div>
      ${actions && html`<div class="actions">${actions}</div>`}
    </header>
  `
}

/** @param {Parts & { title: string, kind?: string }} props */
export function Panel({ title, kind = '', detail, actions, children }) {
  const id = useId()
  return html`
    <section class="panel ${kind}" aria-labelledby=${id}>
      <header>
        <h2 id=${id}>${title}</h2>
        ${detail && html`<span class="muted">${detail}</span>`}
        ${actions && html`<div class="actions">${actions}</div>`}
      </header>
      ${children}
    </section>
  `
}

/**
 * In a narrow window each row becomes a card, laid out by the kinds of its cells. A row for which `remarkOf` gives
 * a text has that in place of its cells.
 * @template T
 * @param {{ rows: T[], keyOf: (row: T) => string, remarkOf?: (row: T) => string | undefined, columns: [title: string, kind: string, cell: (row: T) => ComponentChildren][] }} props
 */
export function Table({ rows, keyOf, remarkOf, columns }) {
  /** @param {T} row */
  function cellsOf(row) {
    const remark = remarkOf?.(row)
    if (remark) return html`<td class="remark" colspan=${columns.length}>${remark}</td>`
    return columns.map(([title, kind, cell]) => html`<td class=${kind} data-title=${title}>${cell(row)}</td>`)
  }
  return html`
    <table>
      <thead>
        <tr>${columns.map(([title, kind]) => html`<th scope="col" class=${kind}>${title}</th>`)}</tr>
      </thead>
      <tbody>
        ${rows.map((row) => html`<tr key=${keyOf(row)}>${cellsOf(row)}</tr>`)}
      </tbody>
    </table>
  `
}

/**
 * The buttons are `aria-disabled`, since a disabled one would lose the focus while its page loads.
 * @param {{ pages: Turning, withLast?: boolean }} props
 */
export function Pager({ pages: { number, hasOthers, back, forward, last }, withLast }) {
  if (!hasOthers) return null
  return html`
    <div class="pager" role="group" aria-label="Pages">
      <span class="muted" role="status">Page ${number}</span>
      <button aria-label="Previous page" aria-disabled=${!back} onClick=${back}><${Icon} name="back" /></button>
      <button aria-label="Next page" aria-disabled=${!forward} onClick=${forward}><${Icon} name="forward" /></button>
      ${withLast && html`<button aria-disabled=${!last} onClick=${last}>Last</button>`}
    </div>
  `
}
