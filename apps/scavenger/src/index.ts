export { startScavenger } from './start.js'
