export { LocalSessions, openNode, parseNodeOptions, startNode, type NodeOptions } from './local-sessions.js'
export { runProjection, type Projection } from './run-projection.js'
