import { join } from 'node:path'
import { collectDefaultMetrics, Registry } from 'prom-client'
import type { Metrics } from '#metrics'
import type { Settings } from '#settings'
import { DiskUse } from './disk-use.js'
import type { HostedNode } from './tokens.js'

/** Made once, because its watchers of the event loop and the garbage collector cannot be stopped. */
let standard: Registry | undefined

/**
 * Adds process-level metrics for a standalone node or scavenger. A node embedded in an application has none of these,
 * since the application monitors its own process.
 */
export function reportProcess(
  node: Pick<HostedNode, 'status'> & { instruments: Metrics },
  role: 'api' | 'scavenger',
  { dataDir, brokers, maxCallsInFlight }: Settings,
): void {
  const metrics = node.instruments
  if (!standard) collectDefaultMetrics({ register: (standard = new Registry()) })
  for (const { name } of standard.getMetricsAsArray())
    metrics.registry.registerMetric(standard.getSingleMetric(name)!)

  metrics.gauge(
    'ready',
    '1 while /health/ready answers 200, and else 0',
    () => ({ [role]: Number(node.status().ready) }),
    'role',
  )
  if (role === 'api')
    metrics.gauge('calls_in_flight_limit', 'The setting maxCallsInFlight', () => maxCallsInFlight)

  const disk = new DiskUse(join(dataDir, role), brokers.length === 0 ? join(dataDir, 'log') : undefined)
  const volume = async (field: 'free' | 'size'): Promise<number> => (await disk.read()).volume?.[field] ?? NaN
  metrics.gauge(
    'disk_bytes',
    "This process's files, by what they store",
    async () => (await disk.read()).used,
    'store',
  )
  metrics.gauge('disk_free_bytes', 'Space that is left on the file system of dataDir', () => volume('free'))
  metrics.gauge('disk_size_bytes', 'Size of the file system of dataDir', () => volume('size'))
}
