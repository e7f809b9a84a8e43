import { readdir } from 'node:fs/promises'
import { resolve } from 'node:path'
import { messageOf } from '#async'
import type { Log, Logger, Topic } from '#log'
import { isEmpty, openSessionLog, withRetries, readLayout } from '#projections'
import type { Settings } from '#settings'
import { openLog, starting } from '#startup'
import { withTemporaryDisk } from './temporary.js'
import { ToolError, type ToolContext, type Surroundings } from './tool.js'

/** Where the settings say that the log is, for messages. */
export function placeOf({ brokers, topicPrefix, dataDir }: Settings): string {
  return brokers.length > 0
    ? `under the topic prefix "${topicPrefix}" at ${brokers.join(', ')}`
    : `in ${resolve(dataDir, 'log')}`
}

/** Opens the log, runs `work`, and closes the log. Creates an embedded log if there is none. */
export async function withLog<T>(
  settings: Settings,
  logger: Logger,
  work: (log: Log) => Promise<T>,
): Promise<T> {
  const log = await openLog(settings, logger).catch((cause: unknown) => {
    if (!messageOf(cause).includes('is locked by another')) throw cause
    throw new ToolError(
      `the log ${placeOf(settings)} is locked, and only one process can have an embedded log open: stop the node first`,
      { cause },
    )
  })
  try {
    return await work(log)
  } finally {
    await log.close()
  }
}

/**
 * Runs `work` with a temporary disk and the log, whose reads are retried after temporary errors. Throws if the log does
 * not exist, so a mistyped prefix or folder creates nothing.
 */
export async function withExistingLog<T>(
  settings: Settings,
  surroundings: Surroundings,
  work: (reading: ToolContext) => Promise<T>,
): Promise<T> {
  const { logger } = surroundings
  const advice =
    settings.brokers.length > 0 ? 'check brokers and topicPrefix' : 'check dataDir, or give brokers'
  const missing = new ToolError(`there is no log ${placeOf(settings)}: ${advice}`)
  if (await isBareFolder(settings)) throw missing
  return withLog(settings, logger, async (log) => {
    if (!(await starting(isUsed(log)))) throw missing
    const source = await starting(openSessionLog(log, settings.partitions, logger))
    const onFailure = (error: Error): void =>
      logger.warn({ cause: error.message }, 'cannot read the log, and will try again')
    return withTemporaryDisk((disk) =>
      work({ ...surroundings, source: withRetries(source, { onFailure }), disk }),
    )
  })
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

/** Whether a node or a restore has ever written here. Creates no topic. */
export async function isUsed(log: Log): Promise<boolean> {
  const find = async (name: string): Promise<Topic | undefined> =>
    (await log.has(name)) ? (await log.topics([{ name, partitions: 1 }]))[0] : undefined

  const layout = await find('layout')
  if (layout && (await readLayout(layout))) return true
  const events = await find('events')
  return events !== undefined && !(await isEmpty(events))
}
