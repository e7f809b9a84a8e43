import { setTimeout as sleep } from 'node:timers/promises'
import { asError, checkTrim, closedError, outOfRange } from '../checks.js'
import { LogMisconfigured, type TopicSpec } from '../log.js'
import type { Cluster, Partition } from './cluster.js'
import { Connections, REQUEST_TIMEOUT_MS, type Connection } from './connection.js'
import { errorFromCode, errorType } from './kafkajs.js'
import type { Offsets } from './offsets.js'
import { CODE } from './protocol.js'
import { checkSettings, settingsFor } from './topic-settings.js'

/** Outlasts the election that follows a broker's death. */
const PATIENCE_MS = 15_000
const RETRY_MS = 100
const TOPIC_RESOURCE = 2

/** The refusals that waiting does not cure. */
const REMEDIES: Record<string, string | undefined> = {
  TOPIC_AUTHORIZATION_FAILED:
    'Allow this user to create, describe, describe configs of, read, write and delete from it.',
  CLUSTER_AUTHORIZATION_FAILED: 'Allow this user to create topics, or create this one beforehand.',
  INVALID_REPLICATION_FACTOR: 'Lower the replication factor, or start more brokers.',
  INVALID_TOPIC_EXCEPTION:
    'Use only letters, digits, dots, hyphens and underscores in the topic prefix. It must also differ from every other by more than dots and underscores, which Kafka takes for the same.',
  INVALID_PARTITIONS: 'Change the number of partitions.',
  INVALID_CONFIG: 'Create it beforehand, with settings that this cluster allows.',
  POLICY_VIOLATION: 'Create it beforehand, with settings that this cluster allows.',
}

/** Creates, checks and trims topics. */
export class Admin {
  readonly #connections: Connections

  constructor(
    private readonly cluster: Cluster,
    private readonly ends: Offsets,
  ) {
    this.#connections = new Connections(cluster.options)
  }

  async open(name: string, spec: TopicSpec): Promise<Partition[]> {
    const deadline = performance.now() + PATIENCE_MS
    let partitions: Partition[] | undefined
    for (;;) {
      try {
        partitions ??= await this.#ensure(name, spec)
        // Metadata names a new partition's leader before that broker is ready to lead.
        const ends = await Promise.allSettled(partitions.map((partition) => this.ends.get(partition)))
        const failed = ends.filter((end) => end.status === 'rejected')
        if (failed.length === 0) return partitions
        if (failed.length === ends.length || performance.now() < deadline) throw failed[0]!.reason
        this.cluster.options.logger.warn(
          { topic: name, partitions: failed.length },
          'Some partitions have no leader',
        )
        return partitions
      } catch (cause) {
        if (this.#connections.closed) throw closedError()
        if (cause instanceof LogMisconfigured) throw cause
        const type = errorType(cause)
        const remedy = REMEDIES[type ?? '']
        if (remedy || performance.now() > deadline) {
          const advice =
            remedy ?? 'Check that the brokers are up, and reachable at their advertised.listeners.'
          const reason = remedy ? type : asError(cause).message
          throw new LogMisconfigured(`Cannot open Kafka topic ${name} (${reason}). ${advice}`, { cause })
        }
        await sleep(RETRY_MS)
      }
    }
  }

  async trim(partition: Partition, before: number): Promise<void> {
    checkTrim(before)
    const topics = [
      { topic: partition.topic, partitions: [{ partition: partition.index, offset: String(before) }] },
    ]
    try {
      if (!partition.leader) throw new Error(`${partition.name} has no leader.`)
      await this.#connections.to(partition.leader).call((broker) => broker.deleteRecords({ topics }))
    } catch (cause) {
      const type = errorType(cause)
      if (type === 'OFFSET_OUT_OF_RANGE') throw outOfRange(partition.name, before)
      await this.cluster.refresh()
      throw type ? new Error(`Kafka refused to trim ${partition.name}: ${type}`, { cause }) : cause
    }
  }

  close(): void {
    this.#connections.close()
  }

  async #ensure(name: string, spec: TopicSpec): Promise<Partition[]> {
    const { brokers, controller, topics } = await this.cluster.describe([name])
    const address = brokers.get(controller) ?? [...brokers.values()][0]
    const [topic] = topics
    if (!address || !topic) throw new Error('the cluster lists no brokers')
    const connection = this.#connections.to(address)
    if (topic.code === CODE.unknownTopic) await this.#create(connection, name, spec, brokers.size)
    if (topic.code !== 0) throw errorFromCode(topic.code)

    const { resources } = await connection.call((broker) =>
      broker.describeConfigs({ resources: [{ type: TOPIC_RESOURCE, name }] }),
    )
    const settings = new Map(
      resources[0]!.configEntries.map((entry) => [entry.configName, entry.configValue]),
    )
    checkSettings(name, spec, settings, this.cluster.options.logger)

    const partitions = this.cluster.track(name, topic.partitions.length)
    await this.cluster.describe([name])
    return partitions
  }

  async #create(controller: Connection, topic: string, spec: TopicSpec, brokers: number): Promise<void> {
    const { logger, replicationFactor = Math.min(3, brokers) } = this.cluster.options
    const configEntries = settingsFor(spec, replicationFactor)
    const topics = [{ topic, numPartitions: spec.partitions, replicationFactor, configEntries }]
    try {
      await controller.call((broker) => broker.createTopics({ topics, timeout: REQUEST_TIMEOUT_MS - 1000 }))
      logger.info({ topic, partitions: spec.partitions, replicationFactor }, 'Created a Kafka topic')
    } catch (error) {
      // Another node was quicker.
      if (errorType(error) !== 'TOPIC_ALREADY_EXISTS') throw error
    }
  }
}
