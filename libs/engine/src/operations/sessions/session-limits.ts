import { SojournError, type Consistency } from '#contract'
import type { Application, Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import type { Partitions } from '../../cluster/partitions.js'
import type { StatsCollector } from '../search/stats-collector.js'
import { countUnended, endLogin, listLogins, type ActiveLogin } from './logins.js'

/** A write that may add to an application's sessions, or to a principal's. This node holds its session. */
export interface LimitedWrite {
  caller: Caller
  handle: string
  changes: { principal?: string | null; replaces?: { handle: string } }
  creates: boolean
}

export interface Admission {
  /** Throws if a limit is reached. A command calls it only if it really adds a session or a login. */
  enter(): void
  /** Called if the write had already applied, perhaps on a node that died before rechecking the limit. No events. */
  repeat(): []
  /** The `loginAt` of the principal's latest other session. This login must rank after it. */
  loginAfter: number
  /** A `loginAt` that no other session of the principal is below. A login that was moved ranks before it. */
  loginBefore: number
}

export const FREE: Admission = { enter() {}, repeat: () => [], loginAfter: 0, loginBefore: 0 }

export function isLimited({ caller, changes, creates }: LimitedWrite): boolean {
  const { maxActiveSessions, sessionsPerPrincipal } = caller.application
  return (creates && maxActiveSessions !== undefined) || !!(changes.principal && sessionsPerPrincipal)
}

/** `maxActiveSessions` and `sessionsPerPrincipal`, which span partitions and so cannot be settled by one commit. */
export class SessionLimits {
  /** Per application, the creations that this node has admitted but that the partitions' counts do not include yet. */
  private readonly creating = new Map<string, number>()

  constructor(
    private readonly partitions: Partitions,
    /** A node's, which admits logins. A scavenger has none, and repairs a limit only when it can see every partition. */
    private readonly statistics?: StatsCollector,
  ) {}

  /**
   * Ends a principal's sessions beyond the limit. Every node ranks them the same way, and ends a session only after
   * seeing enough that outrank it, so nodes that run this concurrently still keep the same sessions.
   */
  async enforce(caller: Caller, principal: string, call: Call): Promise<void> {
    const { partitions } = this
    const { max, whenFull } = caller.application.sessionsPerPrincipal!
    const ranked = await this.loginsOf(caller, principal, 'strict', call)
    const excess = whenFull === 'refuse' ? ranked.slice(max) : ranked.slice(0, -max)
    await Promise.all(
      excess.map((login) =>
        partitions.run(endLogin, partitions.of(login.handle), caller, call, { ...login, principal }),
      ),
    )
  }

  /** Oldest first. */
  async loginsOf(
    caller: Caller,
    principal: string,
    consistency: Consistency,
    call: Call,
  ): Promise<ActiveLogin[]> {
    // A login that only ends older ones can go ahead while a share is lost. A scavenger ends the rest once it is back.
    const isLenient = this.statistics && caller.application.sessionsPerPrincipal?.whenFull !== 'refuse'
    const logins = await this.partitions[isLenient ? 'runWhereServed' : 'runAll'](listLogins, caller, call, {
      principal,
      consistency,
    })
    return logins
      .flatMap((each) => each ?? [])
      .sort((a, b) => a.loginAt - b.loginAt || (a.handle < b.handle ? -1 : 1))
  }

  /** Checks the limits before the write, and again after it. */
  async admit<T>(
    { caller, handle, changes: { principal, replaces }, creates }: LimitedWrite,
    call: Call,
    write: (admission: Admission) => Promise<T>,
  ): Promise<T> {
    const { application } = caller
    const partition = this.partitions.replica.of(handle)
    const perPrincipal = principal ? application.sessionsPerPrincipal : undefined
    const refuses = perPrincipal?.whenFull === 'refuse'
    const tooMany = (): string =>
      `the principal has the ${perPrincipal?.max} sessions that sessionsPerPrincipal allows`
    const countRejected = (): void =>
      void (this.statistics && this.statistics.of(application.name, partition).rejected++)

    const others = perPrincipal
      ? (await this.loginsOf(caller, principal!, 'fresh', call)).filter(
          (login) => login.handle !== handle && login.handle !== replaces?.handle,
        )
      : []
    let full = refuses && others.length >= perPrincipal.max ? tooMany() : undefined
    const counted = creates && !full && application.maxActiveSessions !== undefined
    const reserved = counted && (await this.reserve(caller, call))
    if (counted && !reserved)
      full = `the application has the ${application.maxActiveSessions} sessions that maxActiveSessions allows`

    let entered = false
    let answer: T
    try {
      answer = await write({
        loginAfter: others.at(-1)?.loginAt ?? 0,
        loginBefore: Math.min(0, others[0]?.loginAt ?? 0),
        enter: () => {
          if (full) throw new SojournError('LIMIT_REACHED', full)
          entered = true
        },
        repeat: () => {
          entered = true
          return []
        },
      })
    } catch (error) {
      if (error instanceof SojournError && error.code === 'LIMIT_REACHED') countRejected()
      throw error
    } finally {
      if (reserved) this.pending(application, -1)
    }
    if (!perPrincipal || !entered) return answer

    // Concurrent logins on other nodes may have passed the same check, and one of them may have ended this session.
    await this.enforce(caller, principal!, call)
    if (!refuses) return answer
    // Another holder may have committed the session's end, so catch up before checking for it.
    if (this.partitions.isRemote(partition.index)) await partition.barrier.pass('strict', call)
    if (partition.table.peek(handle)?.ended === false) return answer
    countRejected()
    throw new SojournError('LIMIT_REACHED', tooMany())
  }

  private async reserve(caller: Caller, call: Call): Promise<boolean> {
    const { partitions } = this
    const { application } = caller
    // Counting the overdue sessions, which only await the scavenger, is worth its cost only at the limit.
    for (const withOverdue of [false, true]) {
      const counts = await partitions.runWhereServed(countUnended, caller, call, { withOverdue })
      // A creation moves from `creating` to a local partition's count atomically, so read both with no `await` between.
      const served = counts.flatMap((count, index) => {
        const own = partitions.isRemote(index) ? undefined : partitions.replica.at(index)
        return count ? (own?.countOf(application.name) ?? count.unended) - count.overdue : []
      })
      // Sessions spread evenly, so a partition that nobody serves counts as an average one.
      const taken =
        (served.reduce((a, b) => a + b, 0) * counts.length) / served.length + this.pending(application)
      if (taken >= application.maxActiveSessions!) continue
      this.pending(application, 1)
      return true
    }
    return false
  }

  private pending({ name }: Application, change = 0): number {
    const count = (this.creating.get(name) ?? 0) + change
    this.creating.set(name, count)
    return count
  }
}
