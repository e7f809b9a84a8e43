import { SojournError, type Consistency } from '#contract'
import { iso } from '../../iso.js'
import type { Audit } from '../../partition/audit.js'
import type { Partition } from '../../partition/partition.js'
import type { Parts, NodeProcedure } from '../../parts.js'

/** Returns the audit trail or throws. Work reaches a node without one only if no holder with one was found. */
export function auditOf({ audit }: Parts, { index }: Partition): Audit {
  if (audit) return audit
  throw new SojournError(
    'UNAVAILABLE',
    `no node that can be asked keeps the audit trail of partition ${index}: where it is held, the setting "audit" is false`,
    { noHistory: true },
  )
}

export function tooOld(field: string, oldest: number): SojournError {
  return new SojournError(
    'CURSOR_EXPIRED',
    `field "${field}" is before the oldest history that is kept, which starts at ${iso(oldest)}`,
  )
}

/** Waits for a barrier, and returns the start time and end offset of the partition's history. */
export const auditSpan: NodeProcedure<{ consistency: Consistency }, { oldest: number; offset: number }> = {
  name: 'auditSpan',
  readsAudit: true,
  async run({ parts, partition, call }, { consistency }) {
    const audit = auditOf(parts, partition)
    await partition.barrier.pass(consistency, call)
    const offset = partition.table.next
    return { oldest: audit.oldestIn(await audit.covering(partition.index, offset, call)), offset }
  },
}
