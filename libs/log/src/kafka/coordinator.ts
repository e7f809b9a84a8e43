import type { GroupOptions, GroupPosition } from '../log.js'
import { allot, type Allotment } from '../assignments.js'
import type { Cluster } from './cluster.js'
import type { BrokerConnections } from './connection.js'
import { commitOffsets, fetchOffsets, findCoordinator } from './group-requests.js'
import {
  errorFromCode,
  errorType,
  MemberAssignment,
  MemberMetadata,
  type Broker,
  type Membership,
  type Send,
} from './kafkajs.js'
import { CODE, joinGroup, type Joined } from './protocol.js'
import { denial } from './refusals.js'

export const SESSION_MS = 10_000
const REBALANCE_MS = 30_000
const JOIN_TIMEOUT_MS = REBALANCE_MS + 5000
/** Leaves time to find another coordinator before the session ends. */
const HEARTBEAT_TIMEOUT_MS = 3000

/**
 * These errors come from a coordinator that is alive and still serves the group, so there is no need to find another.
 */
const MEMBERSHIP_ERRORS = new Set(['REBALANCE_IN_PROGRESS', 'ILLEGAL_GENERATION', 'UNKNOWN_MEMBER_ID'])

export const isMembershipError = (error: unknown): boolean => MEMBERSHIP_ERRORS.has(errorType(error) ?? '')

export interface Generation extends Allotment {
  membership: Membership
}

/** One member's side of Kafka's classic group protocol, in the standard encodings, so Kafka's tools can show it. */
export class Coordinator {
  readonly connections: BrokerConnections
  #address: string | undefined
  #memberId = ''
  #held: number[] = []

  constructor(
    private readonly cluster: Cluster,
    readonly groupId: string,
    private readonly topic: string,
  ) {
    this.connections = cluster.connections()
  }

  async join({ partitions, wants = [] }: GroupOptions, signal: AbortSignal): Promise<Generation> {
    const { groupId, topic } = this
    const step = <T>(use: (broker: Broker, send: Send) => Promise<T>): Promise<T> =>
      this.#call((broker, send) => {
        signal.throwIfAborted()
        return use(broker, send)
      }, JOIN_TIMEOUT_MS)
    const ask = async (_broker: Broker, send: Send): Promise<Joined> => {
      const metadata = MemberMetadata.encode({
        version: 0,
        topics: [topic],
        userData: this.#encode(this.#held, wants),
      })
      const timeouts = { sessionMs: SESSION_MS, rebalanceMs: REBALANCE_MS }
      const request = joinGroup({
        groupId,
        memberId: this.#memberId,
        assigner: 'sojourn',
        metadata,
        ...timeouts,
      })
      const joined = await send(request)
      if (joined.code !== 0 && joined.code !== CODE.memberIdRequired) throw errorFromCode(joined.code)
      this.#memberId = joined.memberId
      return joined
    }

    // A join can take long on a healthy broker, so a quick request first checks that the coordinator is not frozen.
    await this.committed([])
    let joined = await step(ask)
    if (joined.code === CODE.memberIdRequired) joined = await step(ask)
    const { memberId, generation, members } = joined

    // Only the group's leader receives the member list. For the other members, the assignment below is empty.
    const claims = members
      .map(({ metadata }) => this.#decode(MemberMetadata.decode(metadata)?.userData))
      .map(([held, wants]) => ({ held, wants }))
    const groupAssignment = allot(partitions, claims).map((allotment, i) => ({
      memberId: members[i]!.memberId,
      memberAssignment: this.#encode(allotment.partitions, allotment.unheard),
    }))
    const synced = await step((broker) =>
      broker.syncGroup({ groupId, memberId, generationId: generation, groupAssignment }),
    )
    const [held, unheard] = this.#decode(synced.memberAssignment)
    this.#held = held
    return { membership: { groupId, memberId, groupGenerationId: generation }, partitions: held, unheard }
  }

  async heartbeat(membership: Membership): Promise<void> {
    await this.#call((broker) => broker.heartbeat(membership), HEARTBEAT_TIMEOUT_MS)
  }

  async committed(partitions: readonly number[]): Promise<Map<number, number>> {
    const { offsets } = await this.#call((broker) =>
      fetchOffsets(broker, this.groupId, this.topic, partitions),
    )
    return new Map(offsets)
  }

  async commit(membership: Membership, position: GroupPosition): Promise<void> {
    if (position.offsets.size > 0)
      await this.#call((_broker, send) => commitOffsets(send, membership, this.topic, position))
  }

  async leave(): Promise<void> {
    const { groupId } = this
    if (this.#memberId) await this.#call((broker) => broker.leaveGroup({ groupId, memberId: this.#memberId }))
  }

  async #call<T>(use: (broker: Broker, send: Send) => Promise<T>, timeoutMs?: number): Promise<T> {
    try {
      this.#address ??= await findCoordinator(this.cluster, this.groupId)
      return await this.connections.to(this.#address).call(use, timeoutMs)
    } catch (error) {
      if (errorType(error) === 'UNKNOWN_MEMBER_ID') this.#memberId = ''
      if (!isMembershipError(error)) this.#address = undefined
      // `Read` includes the `Describe` that finding the coordinator needs.
      throw denial(error, 'Read', { topic: this.topic, group: this.groupId }) ?? error
    }
  }

  /** A member's claim and the leader's answer both hold partitions and kinds of record. */
  #encode(partitions: readonly number[], kinds: readonly string[]): Buffer {
    return MemberAssignment.encode({
      version: 0,
      assignment: { [this.topic]: [...partitions] },
      userData: Buffer.from(kinds.join()),
    })
  }

  #decode(bytes: Buffer | undefined): [partitions: number[], kinds: string[]] {
    const { assignment, userData } = (bytes && MemberAssignment.decode(bytes)) ?? {}
    return [assignment?.[this.topic] ?? [], userData?.length ? userData.toString().split(',') : []]
  }
}
