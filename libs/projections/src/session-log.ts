import { randomUUID } from 'node:crypto'
import { LAYOUT, type Layout } from '#codec'
import { LogMisconfigured, type Log, type Logger, type LogRecord, type Topic } from '#log'
import { topicWithRetries, withRetries, type RetryOptions } from './retries.js'

export interface Topics {
  readonly log: Log
  readonly events: Topic
  readonly snapshots: Topic
  /** Kept apart from the chunks, so that finding a snapshot does not mean reading them all. */
  readonly manifests: Topic
  readonly members: Topic
  readonly layout: Topic
}

/** A log with Sojourn's topics on it, and the layout that the first process to open it wrote. */
export type SessionLog = Topics & Readonly<Layout>

const MEMBERS_RETENTION_MS = 600_000
/** Twelve divide evenly into 2, 3, 4 or 6 shares. The embedded log has no shares. */
const DEFAULT_PARTITIONS = { kafka: 12, embedded: 6 }
/** How many empty reads in a row `scan` tolerates. A newly elected leader can return no records for a moment. */
const EMPTY_READS = 60
/** Reading or writing the layout outlasts a change of leader, but tells of a missing ACL at once. */
const WHILE_OPENING: RetryOptions = { writes: true, stopsAtDenial: true }

export async function openTopics(log: Log, partitions: number | undefined): Promise<Topics> {
  const [layout] = (await log.topics([{ name: 'layout', partitions: 1 }])) as [Topic]
  const settled = await readLayout(layout)
  if (settled) await assertTopicsExist(log, layout)
  const count = settled?.partitions ?? partitions ?? (await defaultPartitions(log))
  const [events, snapshots, manifests, members] = (await log.topics([
    { name: 'events', partitions: count },
    { name: 'snapshots', partitions: count },
    { name: 'manifests', partitions: count },
    { name: 'members', partitions: 1, retentionMs: MEMBERS_RETENTION_MS },
  ])) as [Topic, Topic, Topic, Topic]
  return { log, events, snapshots, manifests, members, layout }
}

/** An empty topic in place of a lost one would pass for a log in which nothing has happened. */
async function assertTopicsExist(log: Log, layout: Topic): Promise<void> {
  for (const name of ['events', 'snapshots', 'manifests']) {
    if (await log.has(name)) continue
    throw new LogMisconfigured(
      `topic ${layout.name.replace(/layout$/, name)} is missing, though ${layout.name} says that the log has been used, so it is not created anew. ` +
        'Stop every process, and restore a backup under a new topicPrefix. `sojourn backup <file> --from-tables <dataDir>` makes one from the folders of nodes',
    )
  }
}

/** A cursor holds offsets, so it is valid only in one log, and only until the events topic is made anew. */
export function cursorScopeOf({ logId, generation }: Layout): string {
  return generation === 0 ? logId : `${logId}/${generation}`
}

/** If an operator has already created the events topic, the other topics get its partition count. */
async function defaultPartitions(log: Log): Promise<number> {
  const partitions = DEFAULT_PARTITIONS[log.exclusive ? 'embedded' : 'kafka']
  const [events] = (await log.topics([{ name: 'events', partitions }])) as [Topic]
  return events.partitions
}

/** `partitions` matters only to a new log. */
export async function openSessionLog(
  log: Log,
  partitions: number | undefined,
  logger: Logger,
  now = Date.now,
): Promise<SessionLog> {
  const topics = await openTopics(log, partitions)
  const { events, snapshots, manifests } = topics
  const layout =
    (await readLayout(topics.layout)) ?? (await settleLayout(withRetries(topics, WHILE_OPENING), now()))

  const short = [events, snapshots, manifests].find((topic) => topic.partitions < layout.partitions)
  if (short) {
    throw new LogMisconfigured(
      `topic ${short.name} has ${short.partitions} partitions, and this log needs ${layout.partitions}: add the rest`,
    )
  }
  if (events.partitions > layout.partitions) {
    logger.warn(
      { topic: events.name, partitions: events.partitions, used: layout.partitions },
      'partitions were added after the log was created, and stay unused',
    )
  }
  return { ...topics, ...layout }
}

export function newLayout(
  partitions: number,
  createdAt: number,
  restored: Layout['restored'] = null,
): Layout {
  return { logId: randomUUID(), partitions, createdAt, restored, generation: 0, firstRecords: [] }
}

/** Several processes may start at once. Each proposes a layout, and all take the first in the log. */
async function settleLayout(topics: Topics, createdAt: number): Promise<Layout> {
  const { events, snapshots, manifests, layout } = topics
  const partitions = Math.min(events.partitions, snapshots.partitions, manifests.partitions)
  if (await isEmpty(events)) {
    await layout.append(0, [{ key: null, value: LAYOUT.encode(newLayout(partitions, createdAt)) }])
  }
  const settled = await readLayout(layout)
  if (settled) return settled
  throw new LogMisconfigured(
    `topic ${events.name} has records, but ${layout.name} has none: a restore is running or was cut short, or that topic was deleted. ` +
      'Let the restore finish, or restore a backup into an empty log',
  )
}

/** The first layout in the topic, with the first `firstRecords` of its latest generation. */
export async function readLayout(topic: Topic): Promise<Layout | undefined> {
  let settled: Layout | undefined
  for await (const { value } of scan(topicWithRetries(topic, WHILE_OPENING), 0)) {
    const layout = LAYOUT.decode(value)
    settled ??= layout
    if (!settled || layout?.logId !== settled.logId) continue
    if (layout.generation > settled.generation || settled.firstRecords.length === 0) settled = layout
  }
  return settled
}

export async function isEmpty(topic: Topic): Promise<boolean> {
  const ends = await Promise.all(upTo(topic.partitions).map((partition) => topic.end(partition)))
  return ends.every((end) => end === 0)
}

/** Yields the records with `from <= offset < until` that the partition holds when the scan starts. */
export async function* scan(
  topic: Topic,
  partition: number,
  from = 0,
  until = Infinity,
): AsyncGenerator<LogRecord> {
  const range = await topic.range(partition)
  const end = Math.min(until, range.end)
  let next = Math.max(from, range.start)
  if (next >= end) return

  const reader = topic.reader()
  try {
    for (let emptyReads = 0; next < end;) {
      const { records } = await reader.read(partition, next)
      emptyReads = records.length === 0 ? emptyReads + 1 : 0
      if (emptyReads > EMPTY_READS)
        throw new Error(`partition ${partition} of ${topic.name} gives no record at offset ${next}`)
      for (const record of records) {
        if (record.offset >= end) return
        yield record
        next = record.offset + 1
      }
    }
  } finally {
    await reader.close()
  }
}

export function upTo(count: number): number[] {
  return Array.from({ length: count }, (_, index) => index)
}
