// Kafka lets a topic be deleted and made again under its name, and its offsets then mean other records. The layout
// remembers how each partition began, so that even a process with no tables can tell.
import { randomUUID } from 'node:crypto'
import { messageOf } from '#async'
import { barrierRecord, decodeErasure, erasureRecord, hashOf, LAYOUT, type Layout } from '#codec'
import { LogMisconfigured, type Logger, type NewRecord, type Topic } from '#log'
import { latestAnnouncements } from './announcements.js'
import { withRetries } from './retries.js'
import { WAYS_ON } from './follower/table-loader.js'
import { readLayout, scan, upTo, type SessionLog } from './session-log.js'

const TRIMMED = ''
const RUNNING_MS = 10_000
const RECORD_MS = 10_000

/** The topic, if any, of which some partition no longer begins as the layout says. */
export async function topicMadeAnew(source: SessionLog): Promise<Topic | undefined> {
  const places = guarded(source).slice(0, source.firstRecords.length)
  const found = await Promise.all(places.map(([topic, partition]) => firstRecordOf(topic, partition)))
  return places.find(
    (_, index) => found[index] !== TRIMMED && found[index] !== source.firstRecords[index],
  )?.[0]
}

/** The partitions in the order of `firstRecords`. Without the manifests, every erasure would be undone. */
function guarded({ events, manifests, partitions }: SessionLog): [Topic, number][] {
  return [events, manifests].flatMap((topic) =>
    upTo(partitions).map((index): [Topic, number] => [topic, index]),
  )
}

/**
 * Returns the log with the generation that its events topic is really in. `startsAfresh` is for a node with an empty
 * folder, which is how an operator accepts a loss. Any other process leaves the layout as it is, so that the tools go on
 * refusing the topic, and no backup of it replaces a good one.
 */
export async function withGeneration(
  source: SessionLog,
  { startsAfresh, logger, now }: { startsAfresh: boolean; logger: Logger; now: () => number },
): Promise<SessionLog> {
  if (source.log.exclusive) return source
  const patient = withRetries(source, { writes: true })
  const anew = await topicMadeAnew(patient)
  const isAnew = anew !== undefined
  // Sessions must not depend on the members topic, so a failure to read it stops no start.
  if (startsAfresh && (await isLossContested(source, isAnew, now()).catch(() => isAnew)))
    throw new LogMisconfigured(
      `topic ${(anew ?? source.events).name} has been ${isAnew ? 'made anew' : 'truncated'}, and running members hold what it has lost. ${WAYS_ON} of each`,
    )
  if (!isAnew && source.firstRecords.length > 0) return source
  const generation = source.generation + Number(isAnew)
  if (isAnew) logger.error({ topic: anew.name }, 'the topic has been made anew, and has lost what it held')
  if (isAnew && !startsAfresh) return { ...source, generation }
  if (isAnew) {
    await Promise.all(upTo(source.partitions).map((partition) => relistErasures(patient, partition)))
    await rewindGroups(source, logger)
    return { ...source, ...(await record(patient, generation, now())) }
  }
  // A process that cannot write yet still starts, and its readiness says why. A later start makes up for this.
  const hasty = withRetries(source, { writes: true, ms: RECORD_MS })
  return { ...source, ...(await record(hasty, generation, now()).catch(() => undefined)) }
}

/** Writes to the layout how each partition begins, and returns the layout that counts. */
async function record(source: SessionLog, generation: number, at: number): Promise<Layout | undefined> {
  // Every reader passes over these.
  const opening = (topic: Topic): NewRecord =>
    topic === source.events
      ? barrierRecord(randomUUID(), at)
      : { key: null, value: Buffer.from(randomUUID()) }
  const firstRecords = await Promise.all(
    guarded(source).map(([topic, index]) => begin(topic, index, opening(topic))),
  )
  await source.layout.append(0, [
    { key: null, value: LAYOUT.encode({ ...source, generation, firstRecords }) },
  ])
  return readLayout(source.layout)
}

/**
 * Where a group without a position starts. Kafka forgets positions together with their topic, so while a topic that was
 * made anew still has its first records, such a group may be an old one, which must miss none of them.
 */
export async function startOfNewGroup(
  { events, generation }: SessionLog,
  partition: number,
): Promise<number> {
  const { start, end } = await events.range(partition)
  return generation > 0 && start === 0 ? 0 : end
}

/**
 * Whether a running member holds records that the log has lost. One empty folder is then no decision of an operator's,
 * but a replaced pod, which would undo the lost logouts. If the topic is new, a node that is not live may be such a member.
 */
async function isLossContested({ members }: SessionLog, isAnew: boolean, now: number): Promise<boolean> {
  const latest = await latestAnnouncements(members, await members.end(0))
  return latest
    .filter(({ leaving, clock }) => !leaving && Math.abs(now - clock) < RUNNING_MS)
    .some(
      ({ hasLostRecords, role, state }) => hasLostRecords || (isAnew && role === 'api' && state !== 'live'),
    )
}

/** Gives the partition a first record if it has none, and returns that record's hash. */
async function begin(topic: Topic, partition: number, first: NewRecord): Promise<string> {
  const found = await firstRecordOf(topic, partition)
  if (found !== undefined) return found
  await topic.append(partition, [first])
  return begin(topic, partition, first)
}

async function firstRecordOf(topic: Topic, partition: number): Promise<string | undefined> {
  for await (const record of scan(topic, partition, 0, 1)) return hashOf(record)
  return (await topic.range(partition)).start > 0 ? TRIMMED : undefined
}

/** An erasure's notice comes after the commits that it covers, so the events topic has it for as long as it has those. */
async function relistErasures({ events, manifests }: SessionLog, partition: number): Promise<void> {
  for await (const { offset, value } of scan(events, partition)) {
    const erasure = decodeErasure(value)
    if (erasure) await manifests.append(partition, [erasureRecord(erasure, offset)])
  }
}

/** A position that outlived the old topic would make its group skip as many records of the new one. */
async function rewindGroups({ log, events, partitions }: SessionLog, logger: Logger): Promise<void> {
  const groups = log.groups(events)
  const start = new Map(upTo(partitions).map((partition) => [partition, 0]))
  const report = (group?: string) => (error: unknown) =>
    void logger.error(
      { group, cause: messageOf(error) },
      'cannot rewind a consumer group: reset it to "beginning"',
    )
  for (const group of (await groups.list().catch(report())) ?? []) {
    if ((await groups.describe(group)).offsets.size > 0) await groups.reset(group, start).catch(report(group))
  }
}
