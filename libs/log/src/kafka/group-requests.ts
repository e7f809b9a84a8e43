/** The requests that both a group's members and its operators make. */
import type { GroupPosition } from '../log.js'
import type { Cluster } from './cluster.js'
import { errorFromCode, type Broker, type Membership, type Send } from './kafkajs.js'
import { addressOf, CODE, offsetCommit, partitionName } from './protocol.js'

/** By default Kafka deletes the offsets of a group that has been empty for a week, and the group then looks new. */
const OFFSETS_RETENTION_MS = 100 * 365 * 86_400_000

export async function findCoordinator(cluster: Cluster, groupId: string): Promise<string> {
  const { coordinator } = await cluster.ask((connection) =>
    connection.call((broker) => broker.findGroupCoordinator({ groupId, coordinatorType: 0 })),
  )
  return addressOf(coordinator)
}

/** The group's owner is stored as the metadata of each offset. */
export async function fetchOffsets(
  broker: Broker,
  groupId: string,
  topic: string,
  partitions: readonly number[],
): Promise<GroupPosition> {
  const topics = [{ topic, partitions: partitions.map((partition) => ({ partition })) }]
  const { responses } = await broker.offsetFetch({ groupId, topics })
  const stored = responses
    .flatMap((response) => response.partitions)
    .filter(({ offset }) => Number(offset) >= 0)
  return {
    offsets: new Map(stored.map(({ partition, offset }) => [partition, Number(offset)])),
    owner: stored.find(({ partition }) => partition === 0)?.metadata || undefined,
  }
}

export async function commitOffsets(
  send: Send,
  membership: Membership,
  topic: string,
  { offsets, owner = '' }: GroupPosition,
): Promise<void> {
  const partitions = new Map([...offsets].map(([index, offset]) => [{ topic, index }, offset]))
  const answers = await send(offsetCommit(membership, partitions, OFFSETS_RETENTION_MS, owner))
  for (const index of offsets.keys()) {
    const code = answers.get(partitionName(topic, index))?.code ?? CODE.unknownTopic
    if (code !== 0) throw errorFromCode(code)
  }
}
