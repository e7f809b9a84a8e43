import { amendSessions } from './bulk/amendment.js'
import { pickSessions } from './bulk/bulk-change.js'
import { erasePartition } from './bulk/partition-erasure.js'
import { revokeSessions } from './bulk/revocation.js'
import { settle, type Procedure } from './cluster/procedure.js'
import { readEvents } from './events/read-events.js'
import { watchActivity } from './events/remote-activity.js'
import { auditSpan } from './queries/audit.js'
import { listHistory } from './queries/history.js'
import { countSessions, listSessions, warmSessions } from './queries/search.js'
import { readStats } from './queries/stats.js'
import { countUnended, endLogin, listLogins } from './write/logins.js'

const ALL: Procedure<never, unknown>[] = [
  settle,
  ...[listSessions, countSessions, warmSessions, readStats],
  ...[pickSessions, revokeSessions, amendSessions],
  ...[listLogins, endLogin, countUnended],
  ...[auditSpan, listHistory, erasePartition],
  ...[readEvents, watchActivity],
]

/** Every procedure that one node can ask another to run. Single-session calls are forwarded whole instead. */
export const PROCEDURES: ReadonlyMap<string, Procedure<never, unknown>> = new Map(
  ALL.map((procedure) => [procedure.name, procedure]),
)
