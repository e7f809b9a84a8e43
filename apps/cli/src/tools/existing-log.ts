import { join } from 'node:path'
import { messageOf } from '#async'
import type { Log, Logger } from '#log'
import { isEmpty, openSessionLog, readFolderLog, topicMadeAnew, WAYS_ON, withRetries } from '#projections'
import type { Settings } from '#settings'
import { existingLayout, isBareFolder, NODE_FOLDER, openLog, placeOf, starting } from '#startup'
import { withTemporaryDisk } from './temporary.js'
import { ToolError, type ToolContext, type Surroundings } from './tool.js'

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
    const anew = await topicMadeAnew(withRetries(source))
    if (anew)
      throw new ToolError(`topic ${anew.name} has been made anew, and has lost what it held. ${WAYS_ON}`)
    const known = await readFolderLog(join(settings.dataDir, NODE_FOLDER))
    if (known?.restored?.logId === source.logId)
      throw new ToolError(
        `the log ${placeOf(settings)} is from before a restore, and the node in this dataDir has moved on to the one ${known.place}: ${advice}`,
      )
    const onFailure = (error: Error): void =>
      logger.warn({ cause: error.message }, 'cannot read the log, and will try again')
    return withTemporaryDisk((disk) =>
      work({ ...surroundings, source: withRetries(source, { onFailure }), disk }),
    )
  })
}

/** Whether a node or a restore has ever written here. Creates no topic. */
export async function isUsed(log: Log): Promise<boolean> {
  if (await existingLayout(log)) return true
  if (!(await log.has('events'))) return false
  return !(await isEmpty((await log.topics([{ name: 'events', partitions: 1 }]))[0]!))
}
