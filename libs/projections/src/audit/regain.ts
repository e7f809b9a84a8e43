// History that an audit store has dropped can be wanted again, when `historySeconds` is raised or a clock is corrected.
import { sleep } from '#async'
import type { SessionLog } from '../session-log.js'
import { listSnapshots } from '../snapshots/read.js'
import type { AuditStore } from './audit-store.js'

interface Options {
  source: SessionLog
  partition: number
  oldestWanted(): number
}

const CHECK_MS = 1000
/** Not worth a rebuild. The cutoff moves back this far when a clock is adjusted. */
const SLACK_MS = 10_000

/** Says why the store should be rebuilt, if the log has wanted commits that the store has dropped, and all that it kept. */
export async function regainable({ retained }: AuditStore, options: Options): Promise<string | undefined> {
  const { source, partition } = options
  if (retained.offset === retained.startedAt || retained.at <= options.oldestWanted() + SLACK_MS)
    return undefined
  const { start } = await source.events.range(partition)
  const isBase = ({ next }: { next: number }): boolean => next > start && next < retained.offset
  if (start > 0 && !(await listSnapshots(source, partition)).some(isBase)) return undefined
  return 'it has dropped history that is wanted again, and that the log still has'
}

/** Resolves with the reason once there is one, or with undefined when `signal` aborts. */
export async function untilRegainable(
  auditStore: AuditStore,
  options: Options,
  signal: AbortSignal,
): Promise<string | undefined> {
  for (let wanted = Infinity; !signal.aborted; await sleep(CHECK_MS, signal)) {
    const was = wanted
    wanted = options.oldestWanted()
    // The next check is not skipped if the log is out of reach.
    const why = wanted < was && (await regainable(auditStore, options).catch(() => void (wanted = Infinity)))
    if (why && !signal.aborted) return why
  }
  return undefined
}
