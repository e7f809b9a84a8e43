import { setTimeout as sleep } from 'node:timers/promises'
import { within } from '#async'
import type { KafkaLogOptions } from '../log.js'
import { BrokerConnections, type BrokerConnection, type ConnectionOptions } from './connection.js'
import { saslFor } from './kafkajs.js'
import { metadata, partitionName, type Metadata, type TopicPartition } from './protocol.js'
import { Throttling } from './throttling.js'

/** How long to wait for one broker's metadata before asking the next as well. */
const HEDGE_MS = 250
/** The least time between refreshes. Failed requests wait for a refresh, so this also slows an immediate retry. */
const REFRESH_GAP_MS = 100
const REFRESH_WAIT_MS = 1000
/**
 * Metadata with an older leader epoch normally comes from a lagging broker, and is ignored. But if no broker confirms
 * the known epoch for this long, the topic was re-created, and the older epoch is accepted.
 */
const EPOCH_TRUST_MS = 10_000

export interface KafkaPartition extends TopicPartition {
  readonly name: string
  /** The leader's address, or undefined while there is no leader. */
  leader: string | undefined
  epoch: number
  confirmedAt: number
  /** Whether it has been seen to have a record, after which no append can get the offset 0. */
  isUsed: boolean
}

/** Tracks each partition's leader, and refreshes that metadata from whichever broker answers. */
export class Cluster {
  readonly throttling: Throttling
  readonly #connectionOptions: ConnectionOptions
  readonly #connections: BrokerConnections
  readonly #topics = new Map<string, KafkaPartition[]>()
  #advertised: string[] = []
  #turn = 0
  #refreshing: Promise<void> | undefined
  #refreshedAt = 0

  constructor(readonly options: KafkaLogOptions) {
    const { tls, sasl, logger } = options
    this.throttling = new Throttling(logger)
    this.#connectionOptions = { tls, sasl: sasl && saslFor(sasl), throttling: this.throttling }
    this.#connections = this.connections()
  }

  /** A new set of connections, which the caller must close. */
  connections(): BrokerConnections {
    return new BrokerConnections(this.#connectionOptions)
  }

  /**
   * Returns the first answer. Brokers take turns to be asked first, so that one with stale metadata cannot mislead for
   * long.
   */
  ask<T>(question: (connection: BrokerConnection) => Promise<T>): Promise<T> {
    const first = this.#turn++ % (this.#advertised.length || 1)
    const addresses = [...this.#advertised.slice(first), ...this.#advertised, ...this.options.brokers]
    const candidates = [...new Set(addresses)]
      .map((address) => this.#connections.to(address))
      .sort((a, b) => Number(a.busy) - Number(b.busy))
    return new Promise((resolve, reject) => {
      const errors: Error[] = []
      let asked = 0
      let answered = false
      let hedge: NodeJS.Timeout | undefined
      const askNext = (): void => {
        clearTimeout(hedge)
        if (answered) return
        if (errors.length === candidates.length) {
          return reject(new Error(errors.map(({ message }) => message).join('; '), { cause: errors[0] }))
        }
        const connection = candidates[asked++]
        if (!connection) return
        hedge = setTimeout(askNext, HEDGE_MS)
        question(connection).then(
          (answer) => {
            answered = true
            clearTimeout(hedge)
            resolve(answer)
          },
          (error: Error) => {
            errors.push(error)
            askNext()
          },
        )
      }
      askNext()
    })
  }

  async describe(topics: readonly string[]): Promise<Metadata> {
    const answer = await this.ask((connection) => connection.send(metadata(topics)))
    if (answer.brokers.size > 0) this.#advertised = [...answer.brokers.values()]
    const now = performance.now()
    for (const { name, partitions } of answer.topics) {
      const known = this.#topics.get(name) ?? []
      for (const { index, leader, epoch } of partitions) {
        const partition = known[index]
        if (!partition || (epoch < partition.epoch && now - partition.confirmedAt < EPOCH_TRUST_MS)) continue
        const address = answer.brokers.get(leader)
        if (partition.epoch >= 0 && address !== partition.leader) {
          this.options.logger.debug({ partition: partition.name, leader: address }, 'A leader has changed')
        }
        Object.assign(partition, { leader: address, epoch, confirmedAt: now })
      }
    }
    return answer
  }

  /** Returns a topic's partitions, whose leaders are kept up to date from the next refresh on. */
  track(topic: string, count: number): KafkaPartition[] {
    const partitions = this.#topics.get(topic) ?? []
    this.#topics.set(topic, partitions)
    for (let index = partitions.length; index < count; index++) {
      partitions.push({
        topic,
        index,
        name: partitionName(topic, index),
        leader: undefined,
        epoch: -1,
        confirmedAt: 0,
        isUsed: false,
      })
    }
    return partitions.slice(0, count)
  }

  /**
   * Refreshes the metadata. Concurrent callers share one request. It never rejects, and stops waiting for a slow
   * answer.
   */
  refresh(): Promise<void> {
    return (this.#refreshing ??= this.#refresh().finally(() => (this.#refreshing = undefined)))
  }

  refreshIfOlder(ms: number): void {
    if (performance.now() - this.#refreshedAt > ms) void this.refresh()
  }

  close(): void {
    this.#connections.close()
  }

  async #refresh(): Promise<void> {
    await sleep(Math.max(0, this.#refreshedAt + REFRESH_GAP_MS - performance.now()))
    this.#refreshedAt = performance.now()
    const described = this.describe([...this.#topics.keys()]).catch((err: unknown) => {
      this.options.logger.debug({ err }, 'Could not refresh the metadata')
    })
    await within(REFRESH_WAIT_MS, described)
  }
}
