import { settle, type Procedure } from '../cluster/procedure.js'
import { readEvents } from '../events/read-events.js'
import { watchActivity } from '../events/remote-activity.js'
import { auditSpan } from '../partition/audit.js'
import { amendSessions } from './bulk/amendment.js'
import { pickSessions } from './bulk/bulk-change.js'
import { eraseFound, findErasable, findLinked, finishErasure } from './bulk/partition-erasure.js'
import { revokeSessions } from './bulk/revocation.js'
import { listHistory } from './history/history.js'
import { countSessions, listSessions, warmSessions } from './search/search.js'
import { readStats } from './search/stats.js'
import { countUnended, endLogin, listLogins } from './sessions/logins.js'
import { endReplaced, findReplaced } from './sessions/replacement.js'

const ALL: Procedure<never, unknown>[] = [
  settle,
  ...[listSessions, countSessions, warmSessions, readStats],
  ...[pickSessions, revokeSessions, amendSessions],
  ...[listLogins, endLogin, countUnended],
  ...[findReplaced, endReplaced],
  ...[auditSpan, listHistory],
  ...[findErasable, findLinked, eraseFound, finishErasure],
  ...[readEvents, watchActivity],
]

/** Every procedure that one node can ask another to run. Single-session calls are forwarded whole instead. */
export const PROCEDURES: ReadonlyMap<string, Procedure<never, unknown>> = new Map(
  ALL.map((procedure) => [procedure.name, procedure]),
)
