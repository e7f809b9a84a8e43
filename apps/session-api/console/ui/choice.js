import { go, links, useParameters } from '../data/route.js'
import { html } from './html.js'

/**
 * A list of options whose choice is a parameter of the address.
 * @typedef {object} Options
 * @property {string} label
 * @property {string} parameter
 * @property {string[][]} options Each is a value and its label. The first is the default, which the address leaves out.
 * @property {Record<string, string | undefined>} [resets] The parameters that another choice makes meaningless.
 */

/**
 * The chosen value. One that is not among the options counts as the default.
 * @param {Options} choice
 */
export function useChoice({ parameter, options }) {
  const stated = useParameters()[parameter]
  return (options.find(([value]) => value === stated) ?? options[0])?.[0] ?? ''
}

/** @param {Options} choice */
export function Choice(choice) {
  const { label, parameter, options, resets } = choice
  /** @param {{ target: HTMLSelectElement }} change */
  const choose = ({ target }) =>
    go(links.here({ [parameter]: target.selectedIndex > 0 ? target.value : undefined, ...resets }))
  return html`
    <select aria-label=${label} value=${useChoice(choice)} onChange=${choose}>
      ${options.map(([value, name]) => html`<option value=${value}>${name}</option>`)}
    </select>
  `
}
