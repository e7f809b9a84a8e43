import { settle } from './cluster/procedure.js'
import { readEvents } from './events/read-events.js'
import { watchActivity } from './events/remote-activity.js'
import { amendSessions, listIssuers } from './operations/bulk/amendment.js'
import { pickSessions } from './operations/bulk/bulk-change.js'
import {
  countErased,
  eraseFound,
  findErasable,
  findLinked,
  finishErasure,
} from './operations/bulk/partition-erasure.js'
import { countRevoked, revokeSessions } from './operations/bulk/revocation.js'
import { findQuiet } from './operations/groups/survey.js'
import { auditSpan } from './operations/history/audit-span.js'
import { listHistory } from './operations/history/history.js'
import { countSessions, listSessions, warmSessions } from './operations/search/search.js'
import { readStats } from './operations/search/stats.js'
import { listDevices } from './operations/sessions/devices.js'
import { countUnended, endLogin, listLogins } from './operations/sessions/logins.js'
import { endReplaced, findReplaced } from './operations/sessions/replacement.js'
import type { NodeProcedure } from './parts.js'

const ALL: NodeProcedure<never, unknown>[] = [
  settle,
  ...[listSessions, countSessions, warmSessions, readStats],
  ...[pickSessions, revokeSessions, countRevoked, listIssuers, amendSessions],
  ...[listLogins, endLogin, countUnended],
  listDevices,
  ...[findReplaced, endReplaced],
  ...[auditSpan, listHistory],
  ...[findErasable, findLinked, eraseFound, finishErasure, countErased],
  ...[readEvents, watchActivity, findQuiet],
]

/** Every procedure that one node can ask another to run. Single-session calls are forwarded whole instead. */
export const PROCEDURES: ReadonlyMap<string, NodeProcedure<never, unknown>> = new Map(
  ALL.map((procedure) => [procedure.name, procedure]),
)
