export type { EventType, Session, SessionEvent } from '#contract'
export { runProjection, type Projection, type ProjectionOptions } from '../runner/run-projection.js'
