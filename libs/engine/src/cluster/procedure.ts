import type { Consistency } from '#contract'
import type { Caller } from '../calls/applications.js'
import type { Call } from '../calls/call.js'
import type { LocalParts } from '../calls/operation.js'
import type { Partition } from './partition.js'

/**
 * One partition's part of an operation that spans partitions. It runs on a node that holds the partition, which may be
 * another one. So its arguments and its result are plain JSON, and it must be safe to run twice. Nodes of different
 * releases call each other's procedures: add to one, or add another under a new name.
 */
export interface Procedure<Args, Result, Parts = LocalParts> {
  name: string
  /** It may append commits, so if its answer is lost, the outcome is unknown. */
  writes?: boolean
  /** It goes to a holder that keeps the audit trail, if there is one. */
  readsAudit?: boolean
  run(context: ProcedureContext<Parts>, args: Args): Promise<Result>
}

export interface ProcedureContext<Parts = LocalParts> {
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
  /** An earlier attempt, by that node or by its caller, may have applied. */
  mayBeRepeat: boolean
}

/** The `elapsedMs` of a command as it arrives, given the `elapsedMs` with which it reached the first node. */
export function elapsedAfter(hop: Hop | undefined, elapsedMs: number | undefined): number | undefined {
  if (!hop || (elapsedMs === undefined && !hop.mayBeRepeat)) return elapsedMs
  return (elapsedMs ?? 0) + hop.waitedMs
}

/** Passes a barrier, and gives the offset that was reached. Later procedures pass it to `Partition.reach`. */
export const settle: Procedure<{ consistency: Consistency }, number, unknown> = {
  name: 'settle',
  async run({ partition, call }, { consistency }) {
    await partition.settle(consistency, call)
    return partition.table.next
  },
}
