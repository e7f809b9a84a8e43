import { useMemo, useState } from 'preact/hooks'
import { clip, counted, visible } from './format.js'
import { html } from './html.js'

/** A value that fits in this is not spread over lines. */
const ONE_LINE = 56

/**
 * A JSON value, cut short until the reader asks for all of it.
 * @param {{ value: unknown, spread?: boolean }} props
 */
export function Value({ value, spread = false }) {
  const [whole, setWhole] = useState(false)
  const compact = useMemo(() => JSON.stringify(value), [value])
  const text = (spread || whole) && compact.length > ONE_LINE ? JSON.stringify(value, null, 2) : compact
  const limit = spread ? 320 : 120
  const shown = (whole ? text : clip(text, limit)).split('\n').map(visible).join('\n')

  return html`
    <code class=${whole ? 'value whole' : 'value'} tabindex=${whole ? 0 : undefined}>${shown}</code>
    ${
      (whole || text.length > limit) &&
      html`
      <button class="link" aria-expanded=${whole} onClick=${() => setWhole(!whole)}>
        ${whole ? 'Show less' : `Show all ${counted(compact.length, 'character')}`}
      </button>
    `
    }
  `
}
