import { SojournError, type Consistency } from '#contract'
import type { Application, Caller } from '../calls/applications.js'
import type { Call } from '../calls/call.js'
import type { BaseParts, Partitions } from '../cluster/partitions.js'
import type { StatsCollector } from '../queries/stats.js'
import { countUnended, endLogin, listLogins, type ActiveLogin } from './logins.js'

/** A write that may add to an application's sessions, or to a principal's. This node holds its session. */
export interface LimitedWrite {
  caller: Caller
  handle: string
  changes: { principal?: string | null }
  creates: boolean
}

export interface Admission {
  /** Throws if there is no room. The decision calls it only if it does add a session. */
  enter(): void
  /** The decision found the write applied already, perhaps by a node that died before its check. It has no events. */
  repeat(): []
  /** The latest login that this one must rank after. */
  loginAfter: number
}

export const FREE: Admission = { enter() {}, repeat: () => [], loginAfter: 0 }

export function isLimited({ caller, changes, creates }: LimitedWrite): boolean {
  const { maxActiveSessions, sessionsPerPrincipal } = caller.application
  return (creates && maxActiveSessions !== undefined) || !!(changes.principal && sessionsPerPrincipal)
}

/** `maxActiveSessions` and `sessionsPerPrincipal`, which span partitions and so cannot be settled by one commit. */
export class Limits {
  /** Creations that were let in here, and are not yet in the counts. */
  private readonly creating = new Map<string, number>()

  constructor(
    private readonly partitions: Partitions<BaseParts>,
    private readonly statistics?: StatsCollector,
  ) {}

  /**
   * Ends a principal's sessions past the limit. Every node ranks them alike, and each ends only those that it has
   * seen to be outranked, so nodes that do this at once still leave the same ones.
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
    const logins = await this.partitions.runAll(listLogins, caller, call, { principal, consistency })
    return logins.flat().sort((a, b) => a.loginAt - b.loginAt || (a.handle < b.handle ? -1 : 1))
  }

  /** Checks the limits before the write, and again after it. */
  async admit<T>(
    { caller, handle, changes: { principal }, creates }: LimitedWrite,
    call: Call,
    write: (admission: Admission) => Promise<T>,
  ): Promise<T> {
    const { application } = caller
    const partition = this.partitions.local.replica.of(handle)
    const perPrincipal = principal ? application.sessionsPerPrincipal : undefined
    const refuses = perPrincipal?.whenFull === 'refuse'
    const tooMany = (): string =>
      `the principal has the ${perPrincipal?.max} sessions that sessionsPerPrincipal allows`
    const countRejected = (): void =>
      void (this.statistics && this.statistics.of(application.name, partition).rejected++)

    const others = perPrincipal
      ? (await this.loginsOf(caller, principal!, 'fresh', call)).filter((login) => login.handle !== handle)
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

    // Logins on other nodes passed the same check at the same time, and one of them may have ended this one.
    await this.enforce(caller, principal!, call)
    if (!refuses) return answer
    // Another holder may have written the end, and this one must have read it.
    if (this.partitions.isRemote(partition.index)) await partition.settle('strict', call)
    if (partition.table.peek(handle)?.ended === false) return answer
    countRejected()
    throw new SojournError('LIMIT_REACHED', tooMany())
  }

  private async reserve(caller: Caller, call: Call): Promise<boolean> {
    const { partitions } = this
    const { application } = caller
    // Only at the limit is it worth finding out how many sessions merely await the scavenger.
    for (const withOverdue of [false, true]) {
      const counts = await partitions.runAll(countUnended, caller, call, { withOverdue })
      // A creation moves from `creating` to a count of this node's in one step, so both are read in one step too.
      const taken = counts.reduce((sum, { unended, overdue }, index) => {
        const own = partitions.isRemote(index) ? undefined : partitions.local.replica.at(index)
        return sum + (own?.countOf(application.name) ?? unended) - overdue
      }, this.pending(application))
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
