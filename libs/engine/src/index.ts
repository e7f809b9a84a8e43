export { SMALL_ANSWER_BYTES } from './admission/answer-budget.js'
export {
  Applications,
  assertScope,
  DEFAULT_APPLICATION,
  type Application,
  type Caller,
} from './admission/applications.js'
export { Calls } from './calls/calls.js'
export type { Answer } from './operations/operation.js'
export { PeriodicTasks } from './periodic-tasks.js'
export { tlsSecretOf } from './cluster/forwarding/channel.js'
export { Forwarder } from './cluster/forwarding/forwarder.js'
export type { NodeMessage } from './cluster/forwarding/messages.js'
export { Membership, type Addresses } from './cluster/membership.js'
export { Partition, SESSIONS_TABLE, type Watcher } from './partition/partition.js'
export { Partitions } from './cluster/partitions.js'
export { settle } from './cluster/procedure.js'
export { startClock } from './clock/start-clock.js'
export { Replica, reportReplica, whenReady, type Status } from './partition/replica.js'
export { iso } from './iso.js'
export { SessionNode } from './node.js'
export { logReloaders } from './reloaders.js'
export { runtimeOf, openRuntime, type RuntimeOptions, type Runtime } from './runtime.js'
export { Views, eventIdOf } from './operations/views.js'
export { limitedApplications } from './scavenger/limit-repair.js'
export { Scavenger } from './scavenger/scavenger.js'
export { Snapshotter } from './scavenger/snapshotter.js'
export { NODE_FOLDER, SCAVENGER_FOLDER } from '#startup'
