export { sojourn, sojourn as default, type SojournOptions } from './sojourn.plugin.js'
