import { principalsOf, type Applied } from '#projections'
import type { Application, Caller } from '../admission/applications.js'
import type { Calls } from '../calls/calls.js'
import type { Partitions } from '../cluster/partitions.js'
import { SessionLimits } from '../operations/sessions/session-limits.js'
import type { Partition, Watcher } from '../partition/partition.js'
import type { Runtime } from '../runtime.js'
import { SWEEP_TIMEOUT_MS } from './sweep.js'

/** With more logins than this waiting to be checked, the list is dropped and every principal is scanned instead. */
const MAX_SUSPECTS = 100_000
/** Each check queries every partition, and concurrent checks share their barriers. */
const CHECKS_AT_ONCE = 64

interface Suspect {
  caller: Caller
  principal: string
}

/** Enforces `sessionsPerPrincipal` after logins whose node may have died between its commit and its own check. */
export class LimitRepair implements Watcher {
  /** A trusted caller for each application that sets `sessionsPerPrincipal`. */
  private readonly callers: Map<string, Caller>
  private readonly limits: SessionLimits
  private suspects: Suspect[] = []
  /** Set when some logins are not in `suspects`, as at startup, so that every principal has to be checked. */
  private mustScan = true

  /** Watches for logins in the `owned` partitions only. A principal's other sessions can be in any partition. */
  constructor(
    partitions: Partitions,
    private readonly owned: readonly Partition[],
    private readonly calls: Calls,
  ) {
    const { runtime } = partitions
    this.callers = new Map(
      limitedApplications(runtime).map(({ name }) => [name, runtime.applications.trusted(name)]),
    )
    this.limits = new SessionLimits(partitions)
    for (const { watchers } of owned) watchers.add(this)
  }

  applied({ before, after: { application, principal } }: Applied): void {
    const caller = this.callers.get(application)
    if (!caller || principal === null || principal === before?.principal) return
    if (this.suspects.push({ caller, principal }) > MAX_SUSPECTS) this.discarded()
  }

  discarded(): void {
    this.suspects = []
    this.mustScan = true
  }

  async repair(signal: AbortSignal): Promise<void> {
    const { suspects, mustScan } = this
    this.suspects = []
    this.mustScan = false
    try {
      const batch: Suspect[] = []
      for await (const suspect of mustScan ? this.everyPrincipal() : suspects) {
        if (signal.aborted) return
        if (batch.push(suspect) === CHECKS_AT_ONCE) await this.checkAll(batch.splice(0))
      }
      await this.checkAll(batch)
    } catch (error) {
      if (mustScan || suspects.length + this.suspects.length > MAX_SUSPECTS) this.discarded()
      else this.suspects = suspects.concat(this.suspects)
      throw error
    }
  }

  private async *everyPrincipal(): AsyncGenerator<Suspect> {
    for (const [application, caller] of this.callers)
      for (const { table } of this.owned)
        for await (const principal of principalsOf(table, application)) yield { caller, principal }
  }

  private async checkAll(suspects: Suspect[]): Promise<void> {
    const { calls, limits } = this
    await Promise.all(
      suspects.map(({ caller, principal }) =>
        calls.run(SWEEP_TIMEOUT_MS, async (call) => {
          const logins = await limits.loginsOf(caller, principal, 'fresh', call)
          if (logins.length > caller.application.sessionsPerPrincipal!.max)
            await limits.enforce(caller, principal, call)
        }),
      ),
    )
  }
}

export function limitedApplications({ applications }: Runtime): Application[] {
  return applications.all.filter(({ sessionsPerPrincipal }) => sessionsPerPrincipal)
}
