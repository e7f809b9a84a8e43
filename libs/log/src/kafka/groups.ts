import { GroupInUse, type GroupPosition, type Groups, type GroupState } from '../log.js'
import { checkOffsets } from '../assignments.js'
import type { Cluster } from './cluster.js'
import type { BrokerConnections } from './connection.js'
import { commitOffsets, fetchOffsets, findCoordinator } from './group-requests.js'
import { errorFromCode, errorType, type Broker, type Send } from './kafkajs.js'
import { denial, type Operation } from './refusals.js'

/** Kafka accepts a commit without a member id only while the group is empty, so a reset cannot race with a join. */
const NO_MEMBER = { memberId: '', groupGenerationId: -1 }
const IN_USE = new Set([
  'NON_EMPTY_GROUP',
  'UNKNOWN_MEMBER_ID',
  'ILLEGAL_GENERATION',
  'REBALANCE_IN_PROGRESS',
])

/** Lists, describes, resets and deletes a topic's consumer groups without joining them. Needs no cluster ACL. */
export class KafkaGroups implements Groups {
  constructor(
    private readonly cluster: Cluster,
    private readonly connections: BrokerConnections,
    private readonly topic: { name: string; partitions: number },
  ) {}

  /** Each broker lists the groups that it coordinates, less those that this user may not describe. */
  async list(): Promise<string[]> {
    const prefix = this.#idOf('')
    const { brokers } = await this.cluster.describe([])
    const answers = await Promise.all(
      [...brokers.values()].map((address) =>
        this.connections.to(address).call((broker) => broker.listGroups()),
      ),
    )
    const ids = new Set(answers.flatMap(({ groups }) => groups.map(({ groupId }) => groupId)))
    return [...ids].filter((id) => id.startsWith(prefix)).map((id) => id.slice(prefix.length))
  }

  describe(group: string): Promise<GroupState> {
    return this.#call(group, 'Describe', async (groupId, broker) => {
      const { groups } = await broker.describeGroups({ groupIds: [groupId] })
      return { ...(await this.#position(groupId, broker)), members: groups[0]?.members.length ?? 0 }
    })
  }

  async reset(group: string, offsets: ReadonlyMap<number, number>): Promise<void> {
    checkOffsets(offsets)
    await this.#call(group, 'Read', async (groupId, broker, send) => {
      const { owner } = await this.#position(groupId, broker)
      await commitOffsets(send, { groupId, ...NO_MEMBER }, this.topic.name, { offsets, owner })
    })
  }

  delete(group: string): Promise<void> {
    return this.#call(group, 'Delete', async (groupId, broker) => {
      const code = (await broker.deleteGroups([groupId])).results[0]!.errorCode
      if (code !== 0 && errorType(errorFromCode(code)) !== 'GROUP_ID_NOT_FOUND') throw errorFromCode(code)
    })
  }

  #position(groupId: string, broker: Broker): Promise<GroupPosition> {
    const { name, partitions } = this.topic
    return fetchOffsets(broker, groupId, name, [...Array(partitions).keys()])
  }

  async #call<T>(
    group: string,
    right: Operation,
    use: (groupId: string, broker: Broker, send: Send) => Promise<T>,
  ): Promise<T> {
    const groupId = this.#idOf(group)
    try {
      const address = await findCoordinator(this.cluster, groupId)
      return await this.connections.to(address).call((broker, send) => use(groupId, broker, send))
    } catch (error) {
      if (IN_USE.has(errorType(error) ?? '')) throw new GroupInUse(group)
      throw denial(error, right, { topic: this.topic.name, group: groupId }) ?? error
    }
  }

  #idOf(group: string): string {
    return `${this.cluster.options.topicPrefix}.${group}`
  }
}
