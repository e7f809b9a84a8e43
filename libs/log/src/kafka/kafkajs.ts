/**
 * All that Sojourn takes from kafkajs: one connection to one broker, with version negotiation, SASL, and the
 * calls that are off the hot path. Its clients are left out because they retry, reset offsets and let one
 * broker or partition fail all the others. These modules are not published API, so the version is pinned.
 */
import { createRequire } from 'node:module'
import type { Socket } from 'node:net'
import type * as kafkajs from 'kafkajs'
import type { KafkaLogOptions } from '../log.js'
import { CLIENT_ID, type Request, type Wire } from './wire.js'

export interface Membership {
  groupId: string
  memberId: string
  groupGenerationId: number
}

type Offsets<T> = { topic: string; partitions: ({ partition: number } & T)[] }[]

export interface Broker {
  connect(): Promise<void>
  versions: Record<number, { minVersion: number; maxVersion: number } | undefined>
  connectionPool: { pool: [Channel, Channel] }
  createTopics(request: { topics: kafkajs.ITopicConfig[]; timeout: number }): Promise<unknown>
  describeConfigs(request: {
    resources: { type: number; name: string }[]
  }): Promise<kafkajs.DescribeConfigResponse>
  deleteRecords(request: { topics: Offsets<{ offset: string }> }): Promise<unknown>
  findGroupCoordinator(request: {
    groupId: string
    coordinatorType: 0
  }): Promise<{ coordinator: { host: string; port: number } }>
  syncGroup(request: {
    groupId: string
    memberId: string
    generationId: number
    groupAssignment: { memberId: string; memberAssignment: Buffer }[]
  }): Promise<{ memberAssignment: Buffer }>
  heartbeat(request: Membership): Promise<unknown>
  leaveGroup(request: { groupId: string; memberId: string }): Promise<unknown>
  offsetFetch(request: {
    groupId: string
    topics: Offsets<object>
  }): Promise<{ responses: Offsets<{ offset: string }> }>
}

interface Channel {
  sasl?: object
  isAuthenticated(): boolean
  authenticate(): Promise<void>
  nextCorrelationId(): number
  requestQueue: { pending: unknown[]; scheduleCheckPendingRequests: () => void }
}

const load = createRequire(import.meta.url)
const Broker = load('kafkajs/src/broker/index.js') as new (options: object) => Broker
const ConnectionPool = load('kafkajs/src/network/connectionPool.js') as new (
  options: object,
) => Broker['connectionPool']
const errors = load('kafkajs/src/protocol/error.js') as { createErrorFromCode: (code: number) => Error }

export const { MemberMetadata, MemberAssignment } = load(
  'kafkajs/src/consumer/assignerProtocol.js',
) as typeof kafkajs.AssignerProtocol

/** Whatever kafkajs would log, it also throws. */
const ignore = (): void => {}
const mute = { debug: ignore, info: ignore, warn: ignore, error: ignore, namespace: (): object => mute }

export function createBroker(
  target: { host: string; port: number; sasl: KafkaLogOptions['sasl']; connectionTimeout: number },
  socketFactory: (options: { onConnect: () => void }) => Socket,
): Broker {
  const connectionPool = new ConnectionPool({
    ...target,
    socketFactory,
    clientId: CLIENT_ID,
    logger: mute,
    // Enforcing it costs a timer that ticks on idle connections. `Connection` keeps the deadlines.
    enforceRequestTimeout: false,
    requestTimeout: 0,
  })
  // Unguarded, this schedules itself every millisecond for as long as the connection lives.
  const queue = connectionPool.pool[0].requestQueue
  const schedule = queue.scheduleCheckPendingRequests.bind(queue)
  queue.scheduleCheckPendingRequests = () => {
    if (queue.pending.length > 0) schedule()
  }
  return new Broker({ connectionPool, logger: mute, allowAutoTopicCreation: false })
}

export type Send = <T>(request: Request<T>) => Promise<T>

/** It writes to the socket before it returns, unless a SASL session has to be renewed first. */
export function senderFor(broker: Broker, wire: Wire): Send {
  const channel = broker.connectionPool.pool[0]
  return async (request) => {
    const { apiName, apiKey, apiVersion } = request
    const known = broker.versions[apiKey]
    if (!known || apiVersion < known.minVersion || apiVersion > known.maxVersion) {
      throw new Error(`it does not speak ${apiName} version ${apiVersion}; Sojourn needs Kafka 2.2 or newer`)
    }
    if (channel.sasl && !channel.isAuthenticated()) await channel.authenticate()
    return request.decode(await wire.ask(channel.nextCorrelationId(), request))
  }
}

export const errorFromCode = (code: number): Error => errors.createErrorFromCode(code)

/** Kafka's name for an error, such as `REBALANCE_IN_PROGRESS`, from wherever kafkajs has wrapped it. */
export function errorType(error: unknown): string | undefined {
  if (!error) return undefined
  const { type, cause, errors, partitions } = error as {
    type?: string
    cause?: unknown
    errors?: unknown[]
    partitions?: { error: unknown }[]
  }
  return type ?? errorType(errors?.[0] ?? partitions?.[0]?.error ?? cause)
}
