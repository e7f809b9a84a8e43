// A node's history can reach further back than the log, if the log was trimmed for a shorter `historySeconds`. The node
// that an erasure is asked of may know nothing of those sessions, so it leaves a request in the log for those that do.
import type { ErasureRequest } from '#codec'
import { principalWithHash } from '#projections'
import type { Call } from '../../calls/call.js'
import type { Partition } from '../../partition/partition.js'
import type { Parts } from '../../parts.js'
import { ErasureWalk } from './erasure-walk.js'

const TIMEOUT_MS = 60_000

export class OlderErasures {
  constructor(private readonly parts: Parts) {
    if (parts.audit) for (const { follower } of parts.replica.partitions) follower.erasures.requests = []
  }

  /** A request stays in line until it has been carried out. */
  async carryOut(): Promise<void> {
    for (const partition of this.parts.replica.partitions) {
      const { requests } = partition.follower.erasures
      for (; partition.gate.isOpen && requests![0]; requests!.shift())
        await this.parts.background.run(TIMEOUT_MS, (call) => this.erase(partition, requests![0]!, call))
    }
  }

  private async erase(partition: Partition, request: ErasureRequest, call: Call): Promise<void> {
    const { parts } = this
    const { application, principalHash, issuerHash, actor, before } = request
    const auditStore = await parts.audit!.covering(partition.index, 0, call)
    if (auditStore.retained.offset >= before) return
    const principal = await principalWithHash(auditStore, application, principalHash)
    if (principal === undefined) return
    const caller = { ...parts.runtime.applications.trusted(application), actor }
    await new ErasureWalk(
      parts,
      caller,
      { principal },
      { partition: partition.index, before, issuerHash },
    ).run(call)
  }
}
