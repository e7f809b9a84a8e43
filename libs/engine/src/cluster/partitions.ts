import { partitionOf } from '#codec'
import { upTo } from '#projections'
import type { Caller } from '../calls/applications.js'
import type { Call } from '../calls/call.js'
import type { Audit } from '../queries/audit.js'
import type { Runtime } from '../runtime.js'
import type { Forwarder } from './forwarding/forwarder.js'
import type { Procedure } from './procedure.js'
import type { Replica } from './replica.js'

/** What both a node and a scavenger have. */
export interface BaseParts {
  runtime: Runtime
  replica: Replica
  audit?: Audit
}

/** Every partition of the log, wherever it is held. Whatever spans partitions reaches them through this alone. */
export class Partitions<Parts extends BaseParts> {
  readonly all: readonly number[]
  /** It has no share and lacks no audit trail, so it never needs another node. */
  readonly isAllLocal: boolean

  constructor(
    readonly local: Parts,
    private readonly forwarder: Forwarder,
  ) {
    const { source, settings } = local.runtime
    this.all = upTo(source.partitions)
    this.isAllLocal = settings.share === undefined && local.audit !== undefined
  }

  /** Whether history is kept at all. If it is, a holder without it is an outage, and not the end of a stream. */
  get keepsHistory(): boolean {
    const { runtime, audit } = this.local
    return (
      audit !== undefined ||
      (runtime.settings.share !== undefined && this.forwarder.membership.hasHeardOfAudit)
    )
  }

  of(handle: string): number {
    return partitionOf(handle, this.all.length)
  }

  /** The partition of one session, or without a handle all of them. */
  covering(handle: string | undefined): readonly number[] {
    return handle === undefined ? this.all : [this.of(handle)]
  }

  /** Whether work on the partition goes to another node. */
  isRemote(index: number, readsAudit = false): boolean {
    const { runtime, replica, audit } = this.local
    const partition = replica.at(index)
    if (!partition) return true
    const lacksAudit = readsAudit && !audit
    // Without shares, a node that is loading makes its callers wait.
    const isLoading = !partition.follower.isLive && runtime.settings.share !== undefined
    return (lacksAudit || isLoading) && this.forwarder.hasHolder(index, readsAudit)
  }

  /** Fails with `UNAVAILABLE`, naming the partition, if no holder answers. */
  run<Args, Result>(
    procedure: Procedure<Args, Result, Parts>,
    index: number,
    caller: Caller,
    call: Call,
    args: Args,
  ): Promise<Result> {
    const { name, writes, readsAudit } = procedure
    if (this.isRemote(index, readsAudit))
      return this.forwarder.send(
        { partition: index, procedure: name, writes, readsAudit, args },
        caller,
        call,
      )
    return procedure.run({ parts: this.local, partition: this.local.replica.at(index)!, caller, call }, args)
  }

  /** For what each holder keeps for itself. Gives the results of those that answered, and fails if none did. */
  async runOnEachHolder<Args, Result>(
    procedure: Procedure<Args, Result, Parts>,
    index: number,
    caller: Caller,
    call: Call,
    args: Args,
  ): Promise<Result[]> {
    const { forwarder } = this
    const job = { partition: index, procedure: procedure.name, args }
    const runs = forwarder.membership
      .holdersOf(index)
      .map(({ id }) => forwarder.send<Result>({ ...job, only: id }, caller, call))
    if (runs.length === 0 || !this.isRemote(index)) runs.push(this.run(procedure, index, caller, call, args))
    const outcomes = await Promise.allSettled(runs)
    const results = outcomes.flatMap((each) => (each.status === 'fulfilled' ? [each.value] : []))
    return results.length > 0 ? results : Promise.all(runs)
  }

  /** Gives every partition's result, in their order, or fails. */
  runAll<Args, Result>(
    procedure: Procedure<Args, Result, Parts>,
    caller: Caller,
    call: Call,
    args: Args,
    indexes = this.all,
  ): Promise<Result[]> {
    return Promise.all(indexes.map((index) => this.run(procedure, index, caller, call, args)))
  }
}
