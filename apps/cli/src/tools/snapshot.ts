import { until } from '#async'
import { Calls, Replica, runtimeOf, Snapshotter } from '#engine'
import { RETRY_TIMEOUT_MS, SessionCache, upTo } from '#projections'
import type { Settings } from '#settings'
import { withExistingLog } from './existing-log.js'
import { Extent } from './extent.js'
import { MEMORY_BYTES } from './scratch-table.js'
import { ToolError, type Surroundings } from './tool.js'

export interface SnapshotTaken {
  partition: number
  /** The first offset that it does not cover. */
  offset: number
  rows: number
  bytes: number
}

/** Writes a snapshot of each partition in turn, exactly as a scavenger would, so it is safe while a scavenger runs. */
export function snapshot(settings: Settings, surroundings: Surroundings): Promise<SnapshotTaken[]> {
  return withExistingLog(settings, surroundings, async (reading) => {
    const { source, disk, logger } = reading
    const runtime = runtimeOf(settings, { source, disk, cache: new SessionCache(MEMORY_BYTES) }, { logger })
    const extent = await Extent.of(reading, 'taking snapshots')
    const taken: SnapshotTaken[] = []
    for (const partition of upTo(source.partitions)) {
      const replica = new Replica(runtime, [partition])
      const calls = new Calls()
      try {
        await caughtUp(replica, extent)
        const { next, rows, bytes } = await new Snapshotter(replica.partitions[0]!, runtime, calls).snapshot()
        taken.push({ partition, offset: next, rows, bytes })
        extent.reached(partition, next)
      } finally {
        calls.close()
        await replica.close()
      }
    }
    return taken
  })
}

/** Waits for the follower to catch up. Throws on a lasting fault, which the follower itself would retry for ever. */
async function caughtUp({ partitions: [partition] }: Replica, extent: Extent): Promise<void> {
  const { follower, index } = partition!
  let wellAt = performance.now()
  await until(() => {
    if (follower.isLive) return true
    if (!follower.problem) wellAt = performance.now()
    else if (follower.state === 'stopped' || performance.now() - wellAt > RETRY_TIMEOUT_MS)
      throw new ToolError(`cannot read partition ${index}: ${follower.problem.message}`)
    extent.reached(index, follower.next)
    return false
  })
}
