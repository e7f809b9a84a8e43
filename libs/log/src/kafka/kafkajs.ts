/**
 * All that Sojourn takes from kafkajs: one connection to one broker, with version negotiation, SASL, and the
 * calls that are off the hot path. Its clients are left out because they retry, reset offsets and let one
 * broker or partition fail all the others. These modules are not published API, so the version is pinned.
 */
import { createRequire } from 'node:module'
import type { Socket } from 'node:net'
import type * as kafkajs from 'kafkajs'
import type { KafkaLogOptions } from '../log.js'
import { OauthAuthenticator } from './oauth-bearer.js'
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
  connectionPool: { pool: [Channel, Channel]; send(exchange: Exchange): Promise<unknown> }
  lookupRequest(apiKey: number, versions: unknown): (request: object) => Exchange
  describeConfigs(request: {
    resources: { type: number; name: string; configNames?: string[] }[]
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
  }): Promise<{ responses: Offsets<{ offset: string; metadata: string | null }> }>
  listGroups(): Promise<{ groups: { groupId: string }[] }>
  describeGroups(request: { groupIds: string[] }): Promise<{ groups: { members: unknown[] }[] }>
  deleteGroups(groupIds: string[]): Promise<{ results: { errorCode: number }[] }>
}

interface Exchange {
  request: object
  response: object
}

interface Channel {
  sessionLifetime: { toNumber(): number }
  nextCorrelationId(): number
  requestQueue: {
    pending: unknown[]
    scheduleCheckPendingRequests: () => void
    maybeThrottle: (ms?: number) => void
  }
}

const load = createRequire(import.meta.url)
const Broker = load('kafkajs/src/broker/index.js') as new (options: object) => Broker
const ConnectionPool = load('kafkajs/src/network/connectionPool.js') as new (
  options: object,
) => Broker['connectionPool']
const { requests } = load('kafkajs/src/protocol/requests/index.js') as { requests: { CreateTopics: unknown } }
const errors = load('kafkajs/src/protocol/error.js') as { createErrorFromCode: (code: number) => Error }

export const { MemberMetadata, MemberAssignment } = load(
  'kafkajs/src/consumer/assignerProtocol.js',
) as typeof kafkajs.AssignerProtocol

/** Silences kafkajs, which also throws every error that it logs. */
const ignore = (): void => {}
const mute = { debug: ignore, info: ignore, warn: ignore, error: ignore, namespace: (): object => mute }

export type Sasl = kafkajs.SASLOptions | kafkajs.Mechanism

/** Returns a new object, since kafkajs modifies the SASL options that it is given. */
export function saslFor(options: NonNullable<KafkaLogOptions['sasl']>): Sasl {
  if (options.mechanism !== 'oauthbearer') return { ...options } as kafkajs.SASLOptions
  const authenticator = new OauthAuthenticator(options)
  return {
    mechanism: options.mechanism,
    authenticationProvider: ({ saslAuthenticate }) => ({
      authenticate: () => authenticator.authenticate(saslAuthenticate),
    }),
  }
}

type OnThrottle = (ms: number, apiName?: string) => void

export function createBroker(
  target: { host: string; port: number; sasl: Sasl | undefined; connectionTimeout: number },
  socketFactory: (options: { onConnect: () => void }) => Socket,
  onThrottle: OnThrottle,
): Broker {
  const connectionPool = new ConnectionPool({
    ...target,
    socketFactory,
    clientId: CLIENT_ID,
    logger: mute,
    // Enforcing it costs a timer that ticks on idle connections. `BrokerConnection` enforces the deadlines instead.
    enforceRequestTimeout: false,
    requestTimeout: 0,
    // Never reauthenticate: `BrokerConnection` replaces a socket before its SASL session ends.
    reauthenticationThreshold: Number.MIN_SAFE_INTEGER,
  })
  // Without this guard, kafkajs runs the check every millisecond for as long as the connection lives.
  const queue = connectionPool.pool[0].requestQueue
  const schedule = queue.scheduleCheckPendingRequests.bind(queue)
  queue.scheduleCheckPendingRequests = () => {
    if (queue.pending.length > 0) schedule()
  }
  queue.maybeThrottle = (ms = 0) => {
    if (ms > 0) onThrottle(ms)
  }
  return new Broker({ connectionPool, logger: mute, allowAutoTopicCreation: false })
}

/** How long the broker accepts requests after authentication. */
export const sessionLifetimeMs = (broker: Broker): number =>
  broker.connectionPool.pool[0].sessionLifetime.toNumber() || Infinity

const CREATE_TOPICS = 19

/** Creates a topic, and returns the broker's error code and message, which kafkajs's own error would leave out. */
export async function createTopic(
  broker: Broker,
  topic: kafkajs.ITopicConfig,
  timeout: number,
): Promise<{ code: number; message?: string }> {
  const { request, response } = broker.lookupRequest(
    CREATE_TOPICS,
    requests.CreateTopics,
  )({ topics: [topic], timeout })
  const parse = (decoded: unknown): unknown => decoded
  const { topicErrors } = (await broker.connectionPool.send({
    request,
    response: { ...response, parse },
  })) as {
    topicErrors: [{ errorCode: number; errorMessage?: string | null }]
  }
  return { code: topicErrors[0].errorCode, message: topicErrors[0].errorMessage ?? undefined }
}

export type Send = <T>(request: Request<T>) => Promise<T>

/** The returned function writes its request to the socket synchronously. */
export function senderFor(broker: Broker, wire: Wire, onThrottle: OnThrottle): Send {
  const channel = broker.connectionPool.pool[0]
  return async (request) => {
    const { apiName, apiKey, apiVersion } = request
    const known = broker.versions[apiKey]
    if (!known || apiVersion < known.minVersion || apiVersion > known.maxVersion) {
      throw new Error(`it does not speak ${apiName} version ${apiVersion}; Sojourn needs Kafka 2.2 or newer`)
    }
    const response = await wire.ask(channel.nextCorrelationId(), request)
    const throttleMs = request.throttleMs(response)
    if (throttleMs > 0) onThrottle(throttleMs, apiName)
    return request.decode(response)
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
