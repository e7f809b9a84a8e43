import { listSnapshots, WAYS_ON } from '#projections'
import type { Runtime } from '../runtime.js'

/** Notices when Kafka has dropped records that no snapshot covers. A node that is up to date would never meet the gap. */
export class LogWatch {
  /** For each partition, the start of the log that a snapshot is known to cover. */
  private readonly covered = new Map<number, number>()
  private readonly uncovered = new Set<number>()

  constructor(private readonly runtime: Runtime) {
    const help = 'Partitions whose oldest records are gone, with no snapshot in their place'
    runtime.metrics.gauge('uncovered_partitions', help, () => this.uncovered.size)
  }

  async check(partition: number): Promise<void> {
    const { source, logger } = this.runtime
    const { start } = await source.events.range(partition)
    if (start === (this.covered.get(partition) ?? 0)) return
    if ((await listSnapshots(source, partition)).some(({ next }) => next > start)) {
      this.covered.set(partition, start)
      this.uncovered.delete(partition)
    } else if (!this.uncovered.has(partition)) {
      this.uncovered.add(partition)
      logger.error(
        { topic: source.events.name, partition, offset: start },
        `the log has lost records that no snapshot covers, so no new node can start until a scavenger that has them writes one. Keep this node's folder. ${WAYS_ON}`,
      )
    }
  }
}
