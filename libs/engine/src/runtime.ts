import { join } from 'node:path'
import { messageOf, sleep } from '#async'
import { isDiskFull, type Log, type Logger } from '#log'
import { Metrics } from '#metrics'
import {
  DISK_FULL_RETRY_MS,
  openDisk,
  SessionCache,
  cleanupDelayMs,
  withGeneration,
  withRetries,
  type SessionLog,
  type Disk,
  type Resources,
} from '#projections'
import type { Settings } from '#settings'
import { FolderGuard, NODE_FOLDER, openSource, placeOf, starting } from '#startup'
import { Applications } from './admission/applications.js'
import { Clock } from './clock/clock.js'
import { connectTcp, type Connect } from './cluster/forwarding/channel.js'
import { ClusterKeys } from './cluster/forwarding/cluster-keys.js'
import { Policies } from './cluster/policies.js'

/** A logger, and replacements for what the settings would otherwise select. The process closes them. */
export interface RuntimeOptions {
  logger: Logger
  log?: Log
  disk?: Disk
  connect?: Connect
  /** The wall clock, in milliseconds. Waits and deadlines never use it. */
  now?: () => number
  /** The clock by which a jump of `now` is noticed. If only `now` is given, it may jump freely. */
  monotonic?: () => number
  /** The clock that times read leases. Default: `performance.now`. */
  stopwatch?: () => number
}

/** What every part of a process shares, be it a node, a scavenger, a projection or a tool. */
export interface Runtime extends Resources {
  readonly settings: Settings
  readonly applications: Applications
  readonly metrics: Metrics
  readonly policies: Policies
  readonly clock: Clock
  /** The same as `clock.now`. */
  readonly now: () => number
  readonly stopwatch: () => number
  readonly clusterKeys: ClusterKeys
  readonly connect: Connect
}

/** On a full disk this waits for space, as a running process would. */
export async function openRuntime(
  settings: Settings,
  folder: string,
  options: RuntimeOptions,
  metrics = new Metrics(),
): Promise<Runtime> {
  for (let isFirst = true; ; isFirst = false) {
    try {
      return await openOnce(settings, folder, options, metrics)
    } catch (error) {
      if (!isDiskFull(error)) throw error
      if (isFirst)
        options.logger.error({ cause: messageOf(error) }, 'the disk is full, so waiting for space to start')
    }
    await sleep(DISK_FULL_RETRY_MS)
  }
}

async function openOnce(
  settings: Settings,
  folder: string,
  options: RuntimeOptions,
  metrics: Metrics,
): Promise<Runtime> {
  const { logger, now = Date.now } = options
  const path = join(settings.dataDir, folder)
  const disk = options.disk ?? (await starting(openDisk(path, cleanupDelayMs(settings))))
  let source: SessionLog | undefined
  try {
    const guard = options.disk ? undefined : await FolderGuard.of(path, disk, placeOf(settings))
    source = await openSource(settings, logger, { log: options.log, now, guard })
    const startsAfresh = folder === NODE_FOLDER && guard?.isEmpty === true
    source = await starting(withGeneration(source, { startsAfresh, logger, now }))
    if (guard) await starting(guard.adopt(withRetries(source)))
    const cache = new SessionCache(settings.cacheMegabytes * 1024 * 1024, settings.eviction)
    metrics.counter(
      'cache_lookups_total',
      'Uses of a session, by whether it was in memory',
      'result',
      () => ({ hit: cache.hits, miss: cache.misses }),
    )
    metrics.gauge('cache_bytes', 'Estimated size of the sessions in memory', () => cache.bytes)
    reportLog(source.log, metrics)
    return runtimeOf(settings, { source, disk, cache }, options, metrics)
  } catch (error) {
    await source?.log.close()
    await disk.close()
    throw error
  }
}

/** For a log and a disk that are already open. */
export function runtimeOf(
  settings: Settings,
  opened: Pick<Resources, 'source' | 'disk' | 'cache'>,
  { logger, now, monotonic, stopwatch = () => performance.now(), connect = connectTcp }: RuntimeOptions,
  metrics = new Metrics(),
): Runtime {
  const wall = now ?? ((): number => Date.now())
  const clock = new Clock({ wall, monotonic: monotonic ?? now ?? ((): number => performance.now()) }, logger)
  const applications = new Applications(settings)
  const policies = new Policies(settings, applications)
  const clusterKeys = new ClusterKeys(settings.clusterKey)
  return {
    ...opened,
    settings,
    applications,
    policies,
    clusterKeys,
    connect,
    metrics,
    logger,
    clock,
    stopwatch,
    now: clock.now,
  }
}

function reportLog(log: Log, metrics: Metrics): void {
  const conditions = log.conditions?.bind(log)
  if (!conditions) return
  metrics.counter(
    'kafka_throttled_seconds_total',
    'Time for which brokers told connections to wait, because of a quota',
    'request',
    () => conditions().throttledSeconds,
  )
  metrics.gauge(
    'kafka_unsafe_topics',
    'Topics whose settings have changed so that they can lose or refuse records',
    () => conditions().unsafeTopics,
  )
}
