import { partitionOf } from '#codec'
import { SojournError } from '#contract'
import { upTo } from '#projections'
import type { Caller } from '../admission/applications.js'
import type { Call } from '../calls/call.js'
import type { Replica } from '../partition/replica.js'
import type { Runtime } from '../runtime.js'
import type { Forwarder } from './forwarding/forwarder.js'
import { runHere, type Procedure } from './procedure.js'

/** Runs work on any partition, local or remote. Every operation that spans partitions goes through this class. */
export class Partitions<Parts = unknown> {
  readonly all: readonly number[]
  /** This node holds every partition and has an audit trail, so it never forwards. */
  readonly isAllLocal: boolean

  /** `parts` is what a node's procedures get. A scavenger has none. */
  constructor(
    readonly runtime: Runtime,
    readonly replica: Replica,
    private readonly forwarder: Forwarder,
    private readonly parts: Parts,
  ) {
    this.all = upTo(runtime.source.partitions)
    this.isAllLocal = runtime.settings.share === undefined && runtime.settings.audit
  }

  /** Whether any node keeps history. If so, a holder without an audit trail means an outage, not an expired cursor. */
  get keepsHistory(): boolean {
    const { audit, share } = this.runtime.settings
    return audit || (share !== undefined && this.forwarder.membership.hasHeardOfAudit)
  }

  of(handle: string): number {
    return partitionOf(handle, this.all.length)
  }

  /** The partition of the given session, or all partitions if `handle` is undefined. */
  covering(handle: string | undefined): readonly number[] {
    return handle === undefined ? this.all : [this.of(handle)]
  }

  /** Whether this node or another is known to serve the partition. */
  isServed(index: number): boolean {
    return (
      this.replica.served.includes(index) || (this.isRemote(index) && this.forwarder.hasHolder(index, false))
    )
  }

  /** Whether work on the partition goes to another node. */
  isRemote(index: number, readsAudit = false): boolean {
    const { runtime, replica } = this
    const partition = replica.at(index)
    if (!partition) return true
    const lacksAudit = readsAudit && !runtime.settings.audit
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
    const { runtime, parts, replica } = this
    return runHere(procedure, { runtime, parts, partition: replica.at(index)!, caller, call }, args)
  }

  /** Runs a procedure on every holder, for per-node state. Returns the successful results, or throws if none. */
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

  /** Like `runAll`, but gives undefined for a partition that no node serves. */
  runWhereServed<Args, Result>(
    procedure: Procedure<Args, Result, Parts>,
    caller: Caller,
    call: Call,
    args: Args,
  ): Promise<(Result | undefined)[]> {
    const unlessUnserved = (error: unknown): undefined => {
      if (!(error instanceof SojournError && error.noHolder)) throw error
    }
    return Promise.all(
      this.all.map((index) => this.run(procedure, index, caller, call, args).catch(unlessUnserved)),
    )
  }

  /** Returns each partition's result, in the order of `indexes`. Rejects if any partition fails. */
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
