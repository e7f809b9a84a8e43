import { setTimeout as sleep } from 'node:timers/promises'
import { asError, checkTrim, closedError, outOfRange } from '../checks.js'
import { AccessDenied, LogMisconfigured, type TopicSpec } from '../log.js'
import type { Cluster, KafkaPartition } from './cluster.js'
import type { BrokerConnections } from './connection.js'
import { create, refused, TooFewBrokers } from './create-topic.js'
import { errorFromCode, errorType } from './kafkajs.js'
import type { Offsets } from './offsets.js'
import { CODE } from './protocol.js'
import { denial, securityAdvice } from './refusals.js'
import type { Described } from './topic-settings.js'
import { TopicWatch } from './topic-watch.js'

/** Longer than the leader election that follows a broker's failure. */
const RETRY_TIMEOUT_MS = 15_000
const RETRY_MS = 100
/** How long to wait for enough brokers, since they may have been started together with this process. */
const BROKERS_PATIENCE_MS = 30_000
const BROKERS_RETRY_MS = 1000
const TOPIC_RESOURCE = 2
const SET_ON_TOPIC = 1

export interface OpenTopic {
  partitions: KafkaPartition[]
  weakness: string | undefined
}

/** Opens and trims topics. */
export class Admin {
  readonly watch: TopicWatch
  readonly #connections: BrokerConnections

  constructor(
    private readonly cluster: Cluster,
    private readonly ends: Offsets,
  ) {
    this.#connections = cluster.connections()
    this.watch = new TopicWatch((topic) => this.#describeSettings(topic), cluster.options.logger)
  }

  async open(name: string, spec: TopicSpec): Promise<OpenTopic> {
    const { options } = this.cluster
    let deadline = performance.now() + RETRY_TIMEOUT_MS
    let shortSince: number | undefined
    let topic: OpenTopic | undefined
    for (;;) {
      try {
        topic ??= await this.#ensure(name, spec)
        // Metadata names a new partition's leader before that broker is ready to lead.
        const ends = await Promise.allSettled(topic.partitions.map((partition) => this.ends.get(partition)))
        const failed = ends.filter((end) => end.status === 'rejected')
        if (failed.length === 0) return topic
        if (failed.length === ends.length || performance.now() < deadline) throw failed[0]!.reason
        options.logger.warn({ topic: name, partitions: failed.length }, 'Some partitions have no leader')
        return topic
      } catch (cause) {
        if (this.#connections.closed) throw closedError()
        if (cause instanceof LogMisconfigured) throw cause
        const { message } = asError(cause)
        const now = performance.now()
        if (cause instanceof AccessDenied) throw new LogMisconfigured(message, { cause })
        if (cause instanceof TooFewBrokers) {
          if (shortSince === undefined) options.logger.warn({ cause: message }, 'Waiting for more brokers')
          if (now - (shortSince ??= now) > BROKERS_PATIENCE_MS) throw new LogMisconfigured(message, { cause })
          deadline = now + RETRY_TIMEOUT_MS
        } else if (now > deadline) {
          const advice =
            securityAdvice(message, options) ??
            'Check that the brokers are up, and reachable at their advertised.listeners.'
          throw new LogMisconfigured(`Cannot open Kafka topic ${name} (${message}). ${advice}`, { cause })
        }
        await sleep(cause instanceof TooFewBrokers ? BROKERS_RETRY_MS : RETRY_MS)
      }
    }
  }

  async trim(partition: KafkaPartition, before: number): Promise<void> {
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
      throw (
        denial(cause, 'Delete', partition) ??
        (type ? new Error(`Kafka refused to trim ${partition.name}: ${type}`, { cause }) : cause)
      )
    }
  }

  close(): void {
    this.watch.close()
    this.#connections.close()
  }

  async #ensure(name: string, spec: TopicSpec): Promise<OpenTopic> {
    const { brokers, controller, topics } = await this.cluster.describe([name])
    const [id] = brokers.has(controller) ? [controller] : brokers.keys()
    const [topic] = topics
    if (id === undefined || !topic) throw new Error('the cluster lists no brokers')
    if (topic.code === CODE.unknownTopic) {
      const broker = { id, connection: this.#connections.to(brokers.get(id)!) }
      await create({ topic: name, spec, broker, brokersUp: brokers.size }, this.cluster.options)
    }
    if (topic.code !== 0)
      throw denial(errorFromCode(topic.code), 'Describe', { topic: name }) ?? refused(name, topic)

    const replicas = Math.min(...topic.partitions.map((partition) => partition.replicas))
    const weakness = await this.watch.admit(name, spec, replicas)
    const partitions = this.cluster.track(name, topic.partitions.length)
    await this.cluster.describe([name])
    return { partitions, weakness }
  }

  async #describeSettings(topic: string): Promise<Described> {
    const request = { resources: [{ type: TOPIC_RESOURCE, name: topic }] }
    const { resources } = await this.cluster
      .ask((connection) => connection.call((broker) => broker.describeConfigs(request)))
      .catch((cause: unknown) => {
        throw denial(cause, 'DescribeConfigs', { topic }) ?? cause
      })
    const entries = resources[0]!.configEntries
    const inherited = entries.filter(({ configSource }) => Number(configSource) !== SET_ON_TOPIC)
    return {
      values: Object.fromEntries(entries.map((entry) => [entry.configName, entry.configValue ?? undefined])),
      inherited: new Set(inherited.map(({ configName }) => configName)),
    }
  }
}
