import { deferred, type Deferred } from '#async'
import type { Cluster, KafkaPartition } from './cluster.js'
import { LeaderQueue, type Round } from './leader-queue.js'
import { listOffsets } from './protocol.js'

type OffsetLookup = Deferred<number>

/**
 * Looks up the first or the end offset of partitions. A caller joins only a request that has yet to be sent, so no
 * answer is stale.
 */
export class Offsets extends LeaderQueue<OffsetLookup, { offset: number }> {
  protected readonly operation = 'Describe'

  constructor(
    cluster: Cluster,
    private readonly edge: number,
  ) {
    super(cluster)
  }

  get(partition: KafkaPartition): Promise<number> {
    let job = this.waiting.get(partition)
    if (!job) {
      this.waiting.set(partition, (job = deferred()))
      this.schedule()
    }
    return job.promise
  }

  protected prepare(jobs: Map<KafkaPartition, OffsetLookup>): Round<OffsetLookup, { offset: number }> {
    return { jobs, request: listOffsets(jobs, this.edge) }
  }

  protected succeed(partition: KafkaPartition, job: OffsetLookup, { offset }: { offset: number }): void {
    if (offset < 0) throw new Error(`Kafka does not know the offsets of ${partition.name} yet.`)
    partition.isUsed ||= offset > 0
    job.resolve(offset)
  }

  protected fail(_partition: KafkaPartition, job: OffsetLookup, error: Error): void {
    job.reject(error)
  }
}
