import { html } from './html.js'

const RING = 'M8 1.75a6.25 6.25 0 1 0 0 12.5 6.25 6.25 0 0 0 0-12.5'

const PATHS = {
  search: 'M7 2.5a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9m3.3 7.8 3.2 3.2',
  lock: 'M3.5 7h9v6.5h-9zm2 0V5a2.5 2.5 0 0 1 5 0v2',
  alert: `${RING}M8 5v3.5M8 11v.01`,
  clock: `${RING}M8 4.75V8l2.25 1.5`,
  pulse: 'M1.5 8h3l2-5 3 10 2-5h3',
  pause: 'M5.5 3.5v9m5-9v9',
  play: 'M5 3v10l8-5z',
  back: 'M9.5 4l-4 4 4 4',
  forward: 'M6.5 4l4 4-4 4',
  copy: 'M6 6h7.5v7.5H6zM3.5 10h-1V2.5H10v1',
  check: 'M3 8.5l3.5 3.5L13 4.5',
}

/** @param {{ name: keyof PATHS }} props */
export function Icon({ name }) {
  return html`<svg class="icon" viewBox="0 0 16 16" aria-hidden="true"><path d=${PATHS[name]} /></svg>`
}
