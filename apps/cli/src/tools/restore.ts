import { join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { messageOf } from '#async'
import { LAYOUT } from '#codec'
import { iso } from '#engine'
import { openEmbeddedLog, type Log } from '#log'
import {
  isEmpty,
  newLayout,
  openTopics,
  withRetries,
  readLayout,
  upTo,
  type Disk,
  type RetryOptions,
  type SessionLog,
  type Topics,
} from '#projections'
import type { Settings } from '#settings'
import { isBareFolder, placeOf, starting } from '#startup'
import { BackupReader, type Frames } from './backup-file.js'
import { isUsed, withLog } from './existing-log.js'
import { PartitionCopy } from './partition-copy.js'
import { readBack } from './read-back.js'
import { Renumbering } from './renumbering.js'
import { withTemporaryDisk } from './temporary.js'
import { sum, ToolError, type Surroundings } from './tool.js'

export interface RestoreOptions {
  /** Leaves the sessions live. That undoes every logout since the backup was taken. */
  keepSessions?: boolean
}

export interface RestoreSummary {
  takenAt: string
  partitions: number
  /** How many sessions had not ended when the backup was taken. */
  sessions: number
  commits: number
  /** How many of `sessions` the restore ended. */
  ended: number
}

interface RestoreContext extends Surroundings, Required<RestoreOptions> {
  path: string
  disk: Disk
}

/** Longer than other tools wait, since a restore that gives up leaves a log that has to be deleted. */
const RETRY_TIMEOUT_MS = 120_000

/**
 * Fills an empty log from a backup: builds a draft log in a temporary folder, copies it to the target, and reads the
 * copy back. The layout record is written last, since no node serves a log that has events but no layout record.
 */
export function restore(
  settings: Settings,
  path: string,
  { keepSessions = false }: RestoreOptions,
  surroundings: Surroundings,
): Promise<RestoreSummary> {
  const { logger } = surroundings
  return withTemporaryDisk(async (disk, folder) => {
    const job = { ...surroundings, path, disk, keepSessions }
    const [origin, head] = await BackupReader.over(
      path,
      async (file) => [file.origin, await file.expect('head')] as const,
    )
    const { partitions, createdAt } = head
    // Building the draft can take long, so fail early if the target log is already in use.
    if (!(await isBareFolder(settings))) await withLog(settings, logger, (log) => refuseUsed(log, settings))

    const log = await openEmbeddedLog({ folder: join(folder, 'draft'), logger })
    try {
      const layout = newLayout(partitions, createdAt, origin)
      const draft = { ...(await openTopics(log, partitions)), ...layout }
      const counts = await writeDraft(job, head, draft)
      await withLog(settings, logger, async (target) => {
        const topics = await emptyTopics(target, partitions, settings)
        await publish(job, draft, { ...draft, ...topics }).catch((cause: unknown) => {
          throw new ToolError(
            `the restore did not finish: ${messageOf(cause)}. Delete the log ${placeOf(settings)} before you try again`,
            { cause },
          )
        })
      })
      return { takenAt: iso(head.takenAt), partitions, ...counts, ended: keepSessions ? 0 : counts.sessions }
    } finally {
      await log.close()
    }
  })
}

function writeDraft(
  { path, disk, progress, keepSessions }: RestoreContext,
  head: Frames['head'],
  draft: Topics,
): Promise<Pick<RestoreSummary, 'sessions' | 'commits'>> {
  const { partitions } = head
  return BackupReader.over(path, async (file) => {
    if (!isDeepStrictEqual(await file.expect('head'), head))
      throw file.damaged('it changed while it was being read')
    const counts = { sessions: 0, commits: 0 }
    for (const partition of upTo(partitions)) {
      await Renumbering.over({ partition, partitions, disk }, file, draft, async (renumbering) => {
        await renumbering.copy(() => progress('checking the backup', file.position, file.size))
        counts.sessions += renumbering.scratch.sessions
        counts.commits += renumbering.commits
        if (!keepSessions) await renumbering.endSessions(Date.now())
      })
    }
    file.expectEnd()
    return counts
  })
}

async function publish(job: RestoreContext, draft: SessionLog, target: SessionLog): Promise<void> {
  const retries: RetryOptions = {
    ms: RETRY_TIMEOUT_MS,
    onFailure: ({ message }) => job.logger.warn({ cause: message }, 'the log failed, so trying again'),
  }
  const partitions = upTo(draft.partitions)
  const total = sum(await Promise.all(partitions.map((partition) => draft.events.end(partition))))
  let done = 0
  for (const partition of partitions) {
    const copy = new PartitionCopy(draft, target, partition, retries)
    await copy.run((records) => job.progress('writing the log', (done += records), total))
  }
  await readBack(draft, { ...job, source: withRetries(target, retries) })
  await seal(withRetries(target, { ...retries, writes: true }))
}

async function refuseUsed(log: Log, settings: Settings): Promise<void> {
  if (await starting(isUsed(log))) throw notEmpty(settings)
}

async function emptyTopics(log: Log, partitions: number, settings: Settings): Promise<Topics> {
  await refuseUsed(log, settings)
  const topics = await starting(openTopics(log, partitions))
  for (const topic of [topics.events, topics.snapshots, topics.manifests]) {
    if (!(await isEmpty(topic))) throw notEmpty(settings)
    if (topic.partitions < partitions)
      throw new ToolError(
        `topic ${topic.name} has ${topic.partitions} partitions, and the backup needs ${partitions}`,
      )
  }
  return topics
}

function notEmpty(settings: Settings): ToolError {
  const setting = settings.brokers.length > 0 ? 'topicPrefix' : 'dataDir'
  return new ToolError(
    `the log ${placeOf(settings)} is not empty: restore to a new ${setting}, or delete that log`,
  )
}

async function seal(source: SessionLog): Promise<void> {
  const { layout, logId } = source
  await layout.append(0, [{ key: null, value: LAYOUT.encode(source) }])
  if ((await readLayout(layout))?.logId !== logId) throw new Error('a node began to use the log meanwhile')
}
