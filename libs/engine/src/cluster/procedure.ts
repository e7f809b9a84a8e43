import type { Consistency } from '#contract'
import type { Caller } from '../admission/applications.js'
import type { Call } from '../calls/call.js'
import type { Partition } from '../partition/partition.js'
import type { Runtime } from '../runtime.js'

/**
 * One partition's part of an operation that spans partitions. It runs on a holder, which may be a remote node, so its
 * arguments and result are plain JSON, and it must be safe to run twice.
 */
export interface Procedure<Args, Result, Parts = unknown> {
  name: string
  /** It may append commits, so if its answer is lost, the outcome is unknown. */
  writes?: boolean
  /** It goes to a holder that keeps the audit trail, if there is one. */
  readsAudit?: boolean
  run(context: ProcedureContext<Parts>, args: Args): Promise<Result>
}

export interface ProcedureContext<Parts = unknown> {
  runtime: Runtime
  parts: Parts
  partition: Partition
  caller: Caller
  call: Call
  /** Set if another node forwarded it. */
  hop?: Hop
}

export interface Hop {
  /** How long the forwarding node has had the request. */
  waitedMs: number
  /** An earlier attempt, by the forwarding node or by its caller, may have applied. */
  mayBeRepeat: boolean
}

/** Runs a procedure on a partition that this process holds. Its result may rest on any commit there. */
export function runHere<Args, Result, Parts>(
  procedure: Procedure<Args, Result, Parts>,
  context: ProcedureContext<Parts>,
  args: Args,
): Promise<Result> {
  return context.partition.show(procedure.run(context, args), context.call)
}

/** Adds the time spent on the forwarding node to a command's `elapsedMs`, if the command may be a retry. */
export function elapsedAfter(hop: Hop | undefined, elapsedMs: number | undefined): number | undefined {
  if (!hop || (elapsedMs === undefined && !hop.mayBeRepeat)) return elapsedMs
  return (elapsedMs ?? 0) + hop.waitedMs
}

/** Waits for a barrier, and returns the offset reached. Later procedures pass that offset to `Partition.reach`. */
export const settle: Procedure<{ consistency: Consistency }, number> = {
  name: 'settle',
  async run({ partition, call }, { consistency }) {
    await partition.barrier.pass(consistency, call)
    return partition.table.next
  },
}
