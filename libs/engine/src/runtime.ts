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
  type SessionLog,
  type Disk,
  type Resources,
} from '#projections'
import type { Settings } from '#settings'
import { FolderGuard, openSource, placeOf, starting } from '#startup'
import { Applications } from './admission/applications.js'
import { Clock } from './clock/clock.js'
import { connectTcp, type Connect } from './cluster/forwarding/channel.js'
import { ClusterKeys } from './cluster/forwarding/cluster-keys.js'
import { Policies } from './cluster/policies.js'

/** The folder of a node's tables in its `dataDir`. */
export const NODE_FOLDER = 'api'
export const SCAVENGER_FOLDER = 'scavenger'

/** Replacements for the dependencies that the settings would otherwise select. The process closes them. */
export interface Environment {
  logger: Logger
  log?: Log
  disk?: Disk
  connect?: Connect
  /** The wall clock, in milliseconds. Waits and deadlines never use it. */
  now?: () => number
  /** The clock by which a jump of `now` is noticed. If only `now` is given, it may jump freely. */
  monotonic?: () => number
}

/** What a process needs to fold partitions without joining the cluster. */
export interface LocalRuntime extends Resources {
  readonly settings: Settings
  readonly applications: Applications
  readonly metrics: Metrics
  readonly policies: Policies
  readonly clock: Clock
  /** The same as `clock.now`. */
  readonly now: () => number
}

/** What every part of a node or a scavenger shares. */
export interface Runtime extends LocalRuntime {
  readonly clusterKeys: ClusterKeys
  readonly connect: Connect
}

/** On a full disk this waits for space, as a running process would. */
export async function openRuntime(
  settings: Settings,
  folder: string,
  environment: Environment,
  metrics = new Metrics(),
): Promise<Runtime> {
  for (let isFirst = true; ; isFirst = false) {
    try {
      return await openParts(settings, folder, environment, metrics)
    } catch (error) {
      if (!isDiskFull(error)) throw error
      if (isFirst)
        environment.logger.error(
          { cause: messageOf(error) },
          'the disk is full, so waiting for space to start',
        )
    }
    await sleep(DISK_FULL_RETRY_MS)
  }
}

async function openParts(
  settings: Settings,
  folder: string,
  environment: Environment,
  metrics: Metrics,
): Promise<Runtime> {
  const { logger, connect = connectTcp } = environment
  const clock = clockOf(environment)
  const { now } = clock
  const path = join(settings.dataDir, folder)
  const disk = environment.disk ?? (await starting(openDisk(path, cleanupDelayMs(settings))))
  let source: SessionLog | undefined
  try {
    const guard = environment.disk ? undefined : await FolderGuard.of(path, disk, placeOf(settings))
    source = await openSource(settings, logger, { log: environment.log, now, guard })
    const startsAfresh = folder === NODE_FOLDER && guard?.isEmpty === true
    source = await starting(withGeneration(source, { startsAfresh, logger, now }))
    await guard?.adopt(source)
    const cache = new SessionCache(settings.cacheMegabytes * 1024 * 1024, settings.eviction)
    metrics.counter(
      'cache_lookups_total',
      'Uses of a session, by whether it was in memory',
      'result',
      () => ({ hit: cache.hits, miss: cache.misses }),
    )
    metrics.gauge('cache_bytes', 'Estimated size of the sessions in memory', () => cache.bytes)
    reportLog(source.log, metrics)
    const applications = new Applications(settings)
    const clusterKeys = new ClusterKeys(settings.clusterKey)
    const policies = new Policies(settings, applications)
    return {
      settings,
      applications,
      policies,
      clusterKeys,
      connect,
      source,
      disk,
      cache,
      metrics,
      logger,
      clock,
      now,
    }
  } catch (error) {
    await source?.log.close()
    await disk.close()
    throw error
  }
}

export function clockOf({ logger, now, monotonic }: Environment): Clock {
  const wall = now ?? ((): number => Date.now())
  return new Clock({ wall, monotonic: monotonic ?? now ?? ((): number => performance.now()) }, logger)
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
