import { within } from '#async'
import { asError, closedError, noSuchPartition } from '../checks.js'
import {
  LogMisconfigured,
  type GroupMember,
  type GroupOptions,
  type Groups,
  type KafkaLogOptions,
  type Log,
  type LogConditions,
  type Topic,
  type TopicSpec,
} from '../log.js'
import { Admin, type OpenTopic } from './admin.js'
import { Cluster, type KafkaPartition } from './cluster.js'
import type { BrokerConnections } from './connection.js'
import { Coordinator } from './coordinator.js'
import { Fetcher } from './fetcher.js'
import { KafkaGroups } from './groups.js'
import { KafkaMember } from './member.js'
import { Offsets } from './offsets.js'
import { Producer } from './producer.js'
import { CODE, EARLIEST, LATEST } from './protocol.js'
import { connectionAdvice } from './refusals.js'

/** How long group members may still commit offsets after `close`. */
const GRACE_MS = 2000

export class KafkaLog implements Log {
  readonly exclusive = false
  readonly #producer: Producer
  readonly #starts: Offsets
  readonly #ends: Offsets
  readonly #admin: Admin
  readonly #toCoordinators: BrokerConnections
  readonly #fetchers = new Set<Fetcher>()
  readonly #members = new Set<KafkaMember>()
  #closed: Promise<void> | undefined

  private constructor(private readonly cluster: Cluster) {
    this.#producer = new Producer(cluster)
    this.#starts = new Offsets(cluster, EARLIEST)
    this.#ends = new Offsets(cluster, LATEST)
    this.#admin = new Admin(cluster, this.#ends)
    this.#toCoordinators = cluster.connections()
  }

  static async open(options: KafkaLogOptions): Promise<Log> {
    const cluster = new Cluster(options)
    try {
      await cluster.describe([])
      return new KafkaLog(cluster)
    } catch (cause) {
      cluster.close()
      const { message } = asError(cause)
      throw new LogMisconfigured(
        `Cannot connect to Kafka at ${options.brokers.join(', ')} (${message}). ${connectionAdvice(message, options)}`,
        { cause },
      )
    }
  }

  get tls(): KafkaLogOptions['tls'] {
    return this.cluster.options.tls
  }

  topics(specs: readonly TopicSpec[]): Promise<Topic[]> {
    return Promise.all(
      specs.map(async (spec) => {
        const name = this.#prefixed(spec.name)
        return this.#topic(name, await this.#admin.open(name, spec))
      }),
    )
  }

  async has(name: string): Promise<boolean> {
    const { topics } = await this.cluster.describe([this.#prefixed(name)])
    return topics[0]?.code !== CODE.unknownTopic
  }

  join(options: GroupOptions): GroupMember {
    if (this.#closed) throw closedError()
    const coordinator = new Coordinator(this.cluster, this.#prefixed(options.group), options.topic.name)
    const member = new KafkaMember(coordinator, options, this.cluster.options.logger)
    this.#members.add(member)
    void member.left.then(() => this.#members.delete(member))
    return member
  }

  groups(topic: Topic): Groups {
    return new KafkaGroups(this.cluster, this.#toCoordinators, topic)
  }

  conditions(): LogConditions {
    return { throttledSeconds: this.cluster.throttling.seconds, unsafeTopics: this.#admin.watch.unsafeTopics }
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#close())
  }

  async #close(): Promise<void> {
    const left = Promise.all([...this.#members].map((member) => member.leave()))
    await within(GRACE_MS, left)
    for (const member of this.#members) member.disconnect()
    for (const part of [
      ...this.#fetchers,
      this.#producer,
      this.#starts,
      this.#ends,
      this.#admin,
      this.#toCoordinators,
      this.cluster,
    ])
      part.close()
    await left
  }

  #prefixed(name: string): string {
    return `${this.cluster.options.topicPrefix}.${name}`
  }

  #topic(name: string, { partitions, weakness }: OpenTopic): Topic {
    const on =
      <A, R>(use: (partition: KafkaPartition, argument: A) => Promise<R>) =>
      (index: number, argument?: A): Promise<R> => {
        const partition = partitions[index]
        return partition ? use(partition, argument!) : Promise.reject(noSuchPartition(name, index))
      }
    return {
      name,
      partitions: partitions.length,
      weakness,
      append: on(this.#producer.append.bind(this.#producer)),
      end: on((partition) => this.#ends.get(partition)),
      // The start is asked for first, so that it is never past the end.
      range: on(async (partition) => ({
        start: await this.#starts.get(partition),
        end: await this.#ends.get(partition),
      })),
      trim: on(this.#admin.trim.bind(this.#admin)),
      reader: () => {
        const fetcher = new Fetcher(this.cluster)
        if (this.#closed) fetcher.close()
        this.#fetchers.add(fetcher)
        return {
          read: on(fetcher.read.bind(fetcher)),
          close: () => {
            this.#fetchers.delete(fetcher)
            return Promise.resolve(fetcher.close())
          },
        }
      },
    }
  }
}
