import { readdir } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { messageOf } from '#async'
import { UnknownFormat, type Layout } from '#codec'
import {
  AccessDenied,
  isDiskFull,
  LogMisconfigured,
  openEmbeddedLog,
  openKafkaLog,
  type Log,
  type Logger,
} from '#log'
import { FolderInUse, LogUnavailable, openSessionLog, readLayout, type SessionLog } from '#projections'
import { readNamedFile, StartError, type Settings } from '#settings'
import type { FolderGuard } from './folder-guard.js'
import { oauthBearer } from './kafka-tokens.js'

/** Kafka if there are brokers, and otherwise the embedded log in the data folder. */
export async function openLog(settings: Settings, logger: Logger): Promise<Log> {
  const {
    brokers,
    topicPrefix,
    replicationFactor,
    kafkaSasl: mechanism,
    kafkaUsername: username = '',
    kafkaPassword: password = '',
  } = settings
  if (brokers.length === 0 && settings.share !== undefined)
    throw new StartError(
      'setting share needs brokers as well: the embedded log has one node, which holds every partition',
    )
  if (brokers.length === 0)
    return starting(openEmbeddedLog({ folder: join(settings.dataDir, 'log'), logger }))

  return starting(
    openKafkaLog({
      brokers,
      topicPrefix,
      replicationFactor,
      tls: kafkaTlsOf(settings),
      sasl:
        mechanism === 'oauthbearer'
          ? await oauthBearer(settings)
          : mechanism && { mechanism, username, password },
      logger,
    }),
  )
}

/** Reads the files that the settings name. */
export function kafkaTlsOf(settings: Settings): Log['tls'] {
  const [ca, cert, key] = (['kafkaCa', 'kafkaCert', 'kafkaKey'] as const).map(
    (name) => settings[name] && readNamedFile(settings[name], name),
  )
  return settings.kafkaTls || ca || cert ? { ca, cert, key } : undefined
}

/** Where the settings say that the log is, for messages. */
export function placeOf({ brokers, topicPrefix, dataDir }: Settings): string {
  return brokers.length > 0
    ? `under the topic prefix "${topicPrefix}" at ${brokers.join(', ')}`
    : `in ${resolve(dataDir, 'log')}`
}

/** Whether the settings name an embedded log that does not exist yet, so that opening it would create it. */
export async function isBareFolder({ brokers, dataDir }: Settings): Promise<boolean> {
  if (brokers.length > 0) return false
  try {
    return (await readdir(resolve(dataDir, 'log'))).length === 0
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return true
    throw error
  }
}

/** Creates no topic. */
export async function existingLayout(log: Log): Promise<Layout | undefined> {
  if (!(await log.has('layout'))) return undefined
  return readLayout((await log.topics([{ name: 'layout', partitions: 1 }]))[0]!)
}

/** The log with its topics. `guard` can refuse it before anything is created. The caller closes `source.log`. */
export async function openSource(
  settings: Settings,
  logger: Logger,
  { log: given, now, guard }: { log?: Log; now?: () => number; guard?: FolderGuard } = {},
): Promise<SessionLog> {
  if (!given && (await starting(isBareFolder(settings)))) await guard?.check(undefined)
  const log = given ?? (await openLog(settings, logger))
  try {
    if (guard?.hasDemands) await guard.check(await starting(existingLayout(log)))
    const source = await starting(openSessionLog(log, settings.partitions, logger, now))
    warnOfWeakTopics(source, logger)
    return source
  } catch (error) {
    await log.close()
    throw error
  }
}

/** Logs one warning for each kind of weak replication. The `members` topic is skipped: losing it loses no data. */
function warnOfWeakTopics({ events, snapshots, manifests, layout }: SessionLog, logger: Logger): void {
  const all = [events, snapshots, manifests, layout]
  for (const weakness of new Set(all.flatMap((topic) => topic.weakness ?? []))) {
    logger.warn(
      { topics: all.filter((topic) => topic.weakness === weakness).map(({ name }) => name) },
      `these topics have ${weakness}; in production give them 3 replicas and min.insync.replicas=2`,
    )
  }
}

/** Turns failures that the operator must fix, as opposed to bugs, into `StartError`. */
export async function starting<T>(opening: Promise<T>): Promise<T> {
  try {
    return await opening
  } catch (cause) {
    const known = [LogMisconfigured, AccessDenied, FolderInUse, LogUnavailable, UnknownFormat].some(
      (type) => cause instanceof type,
    )
    throw known || isDiskFull(cause) || (cause as NodeJS.ErrnoException).syscall
      ? new StartError(messageOf(cause), { cause })
      : cause
  }
}
