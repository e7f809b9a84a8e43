import { sleep } from '#async'
import { DEFAULT_TIMEOUT_MS } from '#contract'
import { Calls, limitedApplications, settle, type Forwarder, type Runtime } from '#engine'
import { upTo } from '#projections'

const LOOK_MS = 5000
/** Loading every partition is costly, so a scavenger first waits this many checks for the nodes to come back. */
const LOOKS_BEFORE_LOADING = 24

/**
 * To repair `sessionsPerPrincipal`, a scavenger needs a principal's sessions in every partition. It asks the nodes that
 * hold them. Only if it cannot, as when every node is inside an application, does it follow every partition itself.
 */
export class NodeCoverage {
  private readonly others: number[]

  constructor(
    private readonly runtime: Runtime,
    private readonly forwarder: Forwarder,
    assigned: readonly number[],
    private readonly signal: AbortSignal,
  ) {
    const needsOthers = assigned.length > 0 && limitedApplications(runtime).length > 0
    this.others = needsOthers
      ? upTo(runtime.source.partitions).filter((index) => !assigned.includes(index))
      : []
  }

  /** Whether nodes answer for all the partitions that this scavenger needs and is not assigned. */
  async isComplete(): Promise<boolean> {
    const { runtime, forwarder, signal } = this
    const calls = new Calls()
    const close = (): void => calls.close()
    signal.addEventListener('abort', close)
    const asked = limitedApplications(runtime).flatMap(({ name }) =>
      this.others.map((partition) => {
        const job = { partition, procedure: settle.name, args: { consistency: 'local' } }
        return calls.run(DEFAULT_TIMEOUT_MS, (call) =>
          forwarder.send(job, runtime.applications.trusted(name), call),
        )
      }),
    )
    const outcomes = await Promise.allSettled(asked)
    signal.removeEventListener('abort', close)
    return outcomes.every(({ status }) => status === 'fulfilled')
  }

  /** Resolves once the answer of `isComplete` has changed, or when the signal aborts. */
  async untilChanged(wasComplete: boolean): Promise<void> {
    for (let differences = 0; differences < (wasComplete ? LOOKS_BEFORE_LOADING : 1);) {
      await sleep(LOOK_MS, this.signal)
      if (this.signal.aborted) return
      differences = (await this.isComplete()) === wasComplete ? 0 : differences + 1
    }
  }
}
