export type { TestNodeSettings } from './settings.js'
export { openTestNode, type TestNode } from './test-node.js'
