import { LogMisconfigured, type KafkaLogOptions, type TopicSpec } from '../log.js'
import { REQUEST_TIMEOUT_MS, type BrokerConnection } from './connection.js'
import { createTopic, errorFromCode, errorType } from './kafkajs.js'
import { CODE, previewTopic, type TopicResult } from './protocol.js'
import { denial } from './refusals.js'
import { leastSettings, MIN_IN_SYNC, settingsToTry, type Settings } from './topic-settings.js'

const BROKER_RESOURCE = 4
const DEFAULT_REPLICAS = 'default.replication.factor'
const USUAL_REPLICAS = 3
const TIMEOUT_MS = REQUEST_TIMEOUT_MS - 1000

const BEFOREHAND = 'Create it beforehand, with settings that this cluster allows.'
/** The errors for which a retry cannot help. */
const REMEDIES: Record<string, string | undefined> = {
  INVALID_REPLICATION_FACTOR: 'Lower the replication factor, or start more brokers.',
  INVALID_TOPIC_EXCEPTION:
    'Use only letters, digits, dots, hyphens and underscores in the topic prefix. It must also differ from every other by more than dots and underscores, which Kafka takes for the same.',
  INVALID_PARTITIONS: 'Change the number of partitions.',
  INVALID_CONFIG: BEFOREHAND,
  POLICY_VIOLATION: BEFOREHAND,
}
const REFUSED_SETTINGS = [CODE.invalidConfig, CODE.policyViolation]

/** The cluster's defaults ask for more brokers than are up. More may be starting. */
export class TooFewBrokers extends Error {}

export interface Creation {
  topic: string
  spec: TopicSpec
  /** Any broker will do on KRaft, but with ZooKeeper it must be the controller. */
  broker: { id: number; connection: BrokerConnection }
  brokersUp: number
}

/**
 * Creates a topic, unless another process does so first. It gets no fewer replicas than the cluster's default, unless
 * the settings ask for that.
 */
export async function create(creation: Creation, options: KafkaLogOptions): Promise<void> {
  const { topic, spec, broker } = creation
  const replication = await chooseReplication(creation, options.replicationFactor)
  if (!replication) return
  const { replicationFactor, minInSync, defaults } = replication

  let refusal: TopicResult | undefined
  for (const settings of settingsToTry(spec, minInSync, defaults)) {
    const configEntries = Object.entries(settings).map(([name, value]) => ({ name, value: value! }))
    const config = { topic, numPartitions: spec.partitions, replicationFactor, configEntries }
    const verdict = await broker.connection.call((to) => createTopic(to, config, TIMEOUT_MS))
    if (verdict.code === CODE.topicExists) return
    if (verdict.code === 0) {
      options.logger.info({ topic, partitions: spec.partitions, replicationFactor }, 'Created a Kafka topic')
      if (refusal) {
        const fields = { topic, refusal: refusal.message, settings }
        options.logger.warn(fields, 'Kafka refused a setting, so the topic has only those that safety needs')
      }
      return
    }
    if (verdict.code === CODE.invalidReplicationFactor && options.replicationFactor === undefined)
      throw tooFewBrokers(creation, `${replicationFactor} replicas`)
    refusal = verdict
    if (!REFUSED_SETTINGS.includes(verdict.code)) break
  }
  throw refused(topic, refusal!)
}

/** Returns undefined if another process has created the topic meanwhile. */
async function chooseReplication(
  creation: Creation,
  given: number | undefined,
): Promise<{ replicationFactor: number; minInSync: number; defaults: Settings } | undefined> {
  const { topic, spec, broker, brokersUp } = creation
  // Either request may be refused: a broker's settings need a cluster ACL, and a preview must pass the topic policy.
  const ofBroker = await describeBroker(creation)
  const request = previewTopic(
    topic,
    { partitions: spec.partitions, replicas: given },
    leastSettings(spec),
    TIMEOUT_MS,
  )
  const preview = await broker.connection.call(async ({ versions }, send) =>
    (versions[request.apiKey]?.maxVersion ?? 0) >= request.apiVersion ? send(request) : undefined,
  )
  if (preview?.code === CODE.topicExists) return undefined
  if (preview?.code === CODE.topicAuthorizationFailed) throw refused(topic, preview)
  // A preview succeeds without any settings in it if the user may not read the topic's settings.
  if (preview?.code === 0 && preview.replicas < 0)
    throw denial(errorFromCode(CODE.topicAuthorizationFailed), 'DescribeConfigs', { topic })!

  const defaults: Settings = { [MIN_IN_SYNC]: ofBroker[MIN_IN_SYNC], ...preview?.settings }
  const usualInSync = Math.max(Number(ofBroker[MIN_IN_SYNC] ?? 1), Number(defaults[MIN_IN_SYNC] ?? 1))
  const usualReplicas = Math.max(Number(ofBroker[DEFAULT_REPLICAS] ?? 0), preview?.replicas ?? 0)
  const replicationFactor = given ?? Math.max(usualReplicas, usualInSync, Math.min(USUAL_REPLICAS, brokersUp))
  const minInSync = Math.min(replicationFactor, Math.max(usualInSync, replicationFactor >= 3 ? 2 : 1))

  if (given === undefined) {
    if (preview?.code === CODE.invalidReplicationFactor)
      throw tooFewBrokers(creation, `more replicas (the broker says: ${preview.message})`)
    if (brokersUp < minInSync)
      throw tooFewBrokers(creation, `${replicationFactor} replicas with ${minInSync} in sync`)
    if (usualReplicas === 0 && brokersUp < USUAL_REPLICAS) {
      const why = preview?.message ? ` (the broker says: ${preview.message})` : ''
      throw new TooFewBrokers(
        `Cannot learn the cluster's default replication for Kafka topic ${topic}${why}, and only ${up(brokersUp)}. Start more brokers, or set replicationFactor.`,
      )
    }
  }
  return { replicationFactor, minInSync, defaults }
}

async function describeBroker({ broker }: Creation): Promise<Settings> {
  const configNames = [DEFAULT_REPLICAS, MIN_IN_SYNC]
  try {
    const { resources } = await broker.connection.call((to) =>
      to.describeConfigs({ resources: [{ type: BROKER_RESOURCE, name: String(broker.id), configNames }] }),
    )
    const entries = resources[0]?.configEntries ?? []
    return Object.fromEntries(entries.map((entry) => [entry.configName, entry.configValue ?? undefined]))
  } catch (error) {
    if (errorType(error)) return {}
    throw error
  }
}

const up = (brokers: number): string => (brokers === 1 ? '1 broker is up' : `${brokers} brokers are up`)

const tooFewBrokers = ({ topic, brokersUp }: Creation, wanted: string): TooFewBrokers =>
  new TooFewBrokers(
    `Cannot create Kafka topic ${topic}: ${up(brokersUp)}, and the cluster's defaults ask for ${wanted}. Start more brokers, or set replicationFactor to accept fewer replicas.`,
  )

/** Builds the error for a refused topic, with the broker's message: `LogMisconfigured` if a retry cannot help. */
export function refused(topic: string, { code, message }: TopicResult): Error {
  const cause = errorFromCode(code)
  const type = errorType(cause)!
  const remedy = REMEDIES[type]
  const reason = message ? `${type}: ${message}` : type
  return (
    denial(cause, 'Create', { topic }) ??
    (remedy
      ? new LogMisconfigured(`Cannot open Kafka topic ${topic} (${reason}). ${remedy}`, { cause })
      : new Error(reason, { cause }))
  )
}
