import type { InterceptorStack } from '#codec'
import { partitionsOfShare } from '#settings'
import { AnswerBudget } from './admission/answer-budget.js'
import { CallQuota } from './admission/call-quota.js'
import { Scans } from './admission/scans.js'
import { Calls } from './calls/calls.js'
import { Forwarder } from './cluster/forwarding/forwarder.js'
import { Membership, type Describe } from './cluster/membership.js'
import { Partitions } from './cluster/partitions.js'
import type { Procedure, ProcedureContext } from './cluster/procedure.js'
import { IdlePolls } from './events/idle-polls.js'
import { RecentCommits } from './events/recent-commits.js'
import { StatsCollector } from './operations/search/stats-collector.js'
import { SessionLimits } from './operations/sessions/session-limits.js'
import { Views } from './operations/views.js'
import { Audit } from './partition/audit.js'
import { Replica } from './partition/replica.js'
import type { Runtime } from './runtime.js'

/** The parts of a node that its operations work with. */
export class Parts {
  readonly replica: Replica
  readonly audit?: Audit
  readonly recent: ReadonlyMap<number, RecentCommits>
  readonly idlePolls: IdlePolls = new IdlePolls()
  readonly statistics: StatsCollector
  readonly views: Views

  readonly membership: Membership
  readonly forwarder: Forwarder
  readonly partitions: Partitions<Parts>
  readonly limits: SessionLimits

  /** Applications' calls, and the node's own work. A shutdown waits only for the first. */
  readonly calls: Calls = new Calls()
  readonly background: Calls = new Calls()
  readonly quota: CallQuota
  readonly budget: AnswerBudget
  readonly scans: Scans = new Scans()

  /** `isServer` is false inside an application's process. */
  constructor(
    readonly runtime: Runtime,
    readonly stack: InterceptorStack,
    roles: Describe[],
    isServer: boolean,
  ) {
    const { settings, source, applications } = runtime
    this.quota = new CallQuota(settings.maxCallsInFlight, applications.calling)
    this.budget = new AnswerBudget(applications.calling, isServer)
    this.replica = new Replica(runtime, partitionsOfShare(settings.share, source.partitions))
    const held = this.replica.partitions
    this.audit = settings.audit ? new Audit(runtime, held) : undefined
    this.statistics = new StatsCollector(runtime, this.replica)
    this.recent = new Map(
      held.map((each) => [each.index, new RecentCommits(each, !this.audit, this.idlePolls)]),
    )
    this.views = new Views(stack)
    this.membership = new Membership(runtime, roles)
    this.forwarder = new Forwarder(runtime, this.membership, this.budget)
    this.partitions = new Partitions<Parts>(runtime, this.replica, this.forwarder, this)
    this.limits = new SessionLimits(this.partitions, this.statistics)
  }
}

/** A procedure that only a node can run. A plain `Procedure` runs in a scavenger too. */
export type NodeProcedure<Args, Result> = Procedure<Args, Result, Parts>
export type NodeContext = ProcedureContext<Parts>
