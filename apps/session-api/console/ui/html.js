import htm from 'htm'
import { h } from 'preact'

/** Whatever is put into one of these templates becomes text or a property, and is never parsed as HTML. */
export const html = htm.bind(h)
